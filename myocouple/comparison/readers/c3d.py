"""The analog channels of a C3D file of motion capture."""

import tempfile
import warnings
from itertools import zip_longest
from pathlib import Path

import c3d
import numpy as np

from myocouple.comparison.readers.channel import Channel, Content, OnDisk


def read_c3d(path: Path) -> Content:
    spool, samples = tempfile.TemporaryFile(), 0  # noqa: SIM115  (it lives as long as the channels)
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        reader = c3d.Reader(file)
        if not (count := int(reader.analog_used)):
            return Content([])
        for _, _, analog in reader.read_frames(copy=False):
            spool.write(analog.T.astype(np.float32).tobytes())
            samples += analog.shape[1]
    spool.flush()
    values, rate = OnDisk(spool, np.float32, (samples, count)), float(reader.analog_rate)

    def texts(name: str) -> list[str]:
        parts = [reader.get(f"ANALOG:{name}{number}") for number in ("", 2, 3)]  # each holds 255
        return [str(text).strip("\0 ") for part in parts if part for text in np.ravel(part.string_array)][
            :count
        ]

    def store(rows: slice, columns: list[int]) -> np.ndarray:
        return values[rows, columns]

    plates = reader.get("FORCE_PLATFORM:CHANNEL")
    of_plates = set(np.ravel(plates.int16_array)) if plates and plates.num_elements else set()
    return Content(
        [
            Channel(
                name or f"analog {column + 1}",
                store,
                column,
                samples,
                rate,
                unit or "",
                kind="of a force plate" if column + 1 in of_plates else "",
            )
            for column, name, unit in zip_longest(range(count), texts("LABELS"), texts("UNITS"))
        ]
    )
