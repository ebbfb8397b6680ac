"""PhysioNet's WFDB records, by their header."""

from pathlib import Path

import numpy as np

from myocouple.comparison.readers.channel import Channel, Content
from participants.common.errors import InputError


def read_wfdb(path: Path) -> Content:
    try:
        import wfdb
    except ImportError:
        raise InputError(
            f"{path}: reading it needs PhysioNet's library.\nInstall it: pip install wfdb"
        ) from None
    record = str(path.absolute().with_suffix(""))
    header = wfdb.rdheader(record)
    whole = None if header.sig_len else wfdb.rdrecord(record)  # a header need not state the length
    first = whole or wfdb.rdrecord(record, sampto=1)

    def store(rows: slice, columns: list[int]) -> np.ndarray:
        if whole:
            return whole.p_signal[rows, columns]
        return wfdb.rdrecord(record, rows.start, rows.stop, columns).p_signal

    samples, rate = (whole or header).sig_len, float(header.fs)
    return Content(
        [
            Channel(name or f"signal {column + 1}", store, column, samples, rate, unit or "")
            for column, (name, unit) in enumerate(zip(first.sig_name, first.units, strict=True))
        ]
    )
