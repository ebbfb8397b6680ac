"""The MAT file that MUedit opens: a struct `signal`, with the true firings beside it."""

import io
import logging
import struct
from pathlib import Path

import numpy as np
from scipy.io import savemat
from scipy.ndimage import uniform_filter1d

from adapter.arrays import Floats
from myocouple.recording.formats.grids import coded_grid, nearest_code, stored_order
from myocouple.recording.levels import wanted_force
from myocouple.recording.signals import Signals

log = logging.getLogger(__name__)

_SMOOTHING = 0.5
"""In s."""


def write_muedit(path: Path, recording: Signals) -> None:
    """SciPy writes it with one sample. The others are appended, and the sizes in front of them corrected."""
    order, rate = stored_order(recording.grid), recording.rate
    added = 8 * len(order) * (len(recording.emg) - 1)
    force = np.nan_to_num(np.asarray(recording.force, float))
    signal: dict[str, object] = {"fsamp": float(rate), "nChan": float(len(order)), "ngrid": 1.0}
    signal |= {"gridname": _cells([_grid_name(recording)]), "muscle": _cells(recording.muscles[:1])}
    signal |= {"target": _target(recording, force)[None], "path": force[None]} if force.any() else {}
    if recording.needles:
        parts = [recording.emg[block, recording.on_skin :] for block in recording.blocks()]
        signal["emgnotgrid"] = 1000.0 * np.concatenate(parts, dtype=float).T
    truth = {
        "Dischargetimes": _cells(
            [recording.firing_samples(unit)[None] + 1.0 for unit in range(len(recording.firings))]
        ),
        "times_ms": _cells([times[None] for times in recording.firings]),
        "muscle": _cells(recording.muscles),
        "channels": _cells([recording.channels[index] for index in order]),
        "needles": _cells(recording.channels[recording.on_skin :]),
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


def _grid_name(recording: Signals) -> str:
    """MUedit looks for a code anywhere in the name, so this can also say what differs from that grid."""
    (rows, columns), spacings = recording.grid, recording.spacings
    apart = "{:.3g} x {:.3g} mm apart".format(*(10 * spacing for spacing in spacings))
    code = nearest_code(recording.grid, spacings[0]) or ""
    if not (grid := coded_grid(code)):
        log.warning(
            "MUedit decomposes only grids that it knows. Of these we have 13 x 5, 8 x 8 and 8 x 4, and not "
            "%d x %d.",
            *recording.grid,
        )
        return f"{rows} x {columns}, column by column, {apart}"
    if np.allclose(spacings, grid.spacings, rtol=0.03):
        return code
    log.warning(
        "MUedit knows no %d x %d grid with electrodes %s. It takes the channel order of %s, and will store "
        "that grid's spacing as signal.IED.",
        *(rows, columns, apart, code),
    )
    return f"{apart}, in the order of {code}"


def _target(recording: Signals, force: Floats) -> Floats:
    """The course that was asked for, in N. MUedit cuts a window wherever it falls below 0.8 of its maximum,
    so it must not ripple: a measured drive is smoothed, and so is the force that stands in for given
    firings."""
    target = wanted_force(recording.settings, recording.units, recording.times)
    if target is None or not target.any():
        target = force
    elif np.isnan(recording.max_force):
        target *= force.max() / target.max()
    seconds, drive = len(force) / recording.rate, recording.settings["firing"]["drive"]
    if target is force or np.size(drive) / 2 > 10 + 4 * seconds:
        for _ in range(3):
            target = uniform_filter1d(target, round(_SMOOTHING * recording.rate), mode="nearest")
    return target


def _cells(items: list) -> np.ndarray:
    cells = np.empty((1, len(items)), object)
    for index, item in enumerate(items):
        cells[0, index] = item
    return cells
