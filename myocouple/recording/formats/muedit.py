"""The MAT file that MUedit opens: a struct `signal`, with the true firings beside it."""

import io
import logging
import struct
from pathlib import Path

import numpy as np
from scipy.io import savemat

from myocouple.recording.formats.grids import channel_order, grid_code
from myocouple.recording.signals import Signals
from participants.common.errors import SettingError

log = logging.getLogger(__name__)

_MOST_BYTES = 2**31 - 1


def write_muedit(path: Path, recording: Signals) -> None:
    """SciPy writes it with one sample. The others are appended, and the sizes in front of them corrected."""
    name = grid_code(recording.grid, recording.spacing) or "unknown"
    _, order = channel_order(name) or (recording.grid, np.arange(len(recording.channels)))
    if name == "unknown":
        log.warning(
            "MUedit decomposes only grids that it knows. Of these we have 13 x 5, 8 x 8 and 8 x 4, and not "
            "%d x %d.",
            *recording.grid,
        )
    if (added := 8 * len(order) * (len(recording.emg) - 1)) + 16 * len(recording.emg) > _MOST_BYTES - 10_000:
        raise SettingError(
            "recording.formats",
            "a MAT file for MUedit holds at most 2 GB.\nRecord for a shorter time, or use bdf.",
        )
    force = np.nan_to_num(np.asarray(recording.force, float))[None]
    signal: dict[str, object] = {"fsamp": float(recording.rate), "nChan": float(len(order)), "ngrid": 1.0}
    signal |= {"gridname": _cells([name]), "muscle": _cells(recording.units.get("muscle", ["muscle"])[:1])}
    signal |= {"target": force, "path": force} if force.any() else {}
    truth = {
        "Dischargetimes": _cells(
            [recording.firing_samples(unit)[None] + 1.0 for unit in range(len(recording.firings))]
        ),
        "times_ms": _cells([times[None] for times in recording.firings]),
        "channels": _cells([recording.channels[index] for index in order]),
    }
    savemat(first := io.BytesIO(), {"truth": truth})
    savemat(
        second := io.BytesIO(),
        {"signal": signal | {"data": 1000.0 * recording.emg[:1][:, order].T.astype(float)}},
    )
    content = bytearray(second.getvalue()[128:])
    values = len(content) - 8 * len(order)
    # The sizes of the struct and of `data`, the latter's second dimension, and the size of its values.
    for place, more in (
        (4, added),
        (values - 52, added),
        (values - 20, len(recording.emg) - 1),
        (values - 4, added),
    ):
        struct.pack_into("=I", content, place, struct.unpack_from("=I", content, place)[0] + more)
    with path.open("wb") as file:
        file.write(first.getvalue() + content[:values])
        file.writelines(
            (1000.0 * recording.emg[block][:, order].astype(float)).tobytes() for block in recording.blocks()
        )


def _cells(items: list) -> np.ndarray:
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells
