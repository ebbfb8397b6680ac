"""How a file's EMG channels lie on the skin."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from myocouple.comparison.readers.channel import Channel
from myocouple.recording.formats.grids import Grid, coded_grid
from participants.common.errors import InputError

log = logging.getLogger(__name__)

_UNKNOWN = np.nan, np.nan
_APART = re.compile(r"([\d.]+) x ([\d.]+) mm apart")
"""As in the grids' names in our files for MUedit."""
_ARRAY = re.compile(r"ELSCH0*(?P<old>\d+)|SA(?P<count>\d+)_(?P<mm>\d+(\.\d+)?)")
"""OT Bioelettronica's linear arrays."""
PLACE = re.compile(r"(?i)(?<![a-z])r(\d{1,3})_?c(\d{1,3})")
"""A row and a column in a channel's name."""


def given_grid(text: str) -> Grid:
    """That of --grid."""
    if sizes := re.fullmatch(r"([1-9]\d{0,3}) ?[xX] ?([1-9]\d{0,3})", text):
        return Grid((int(sizes[1]), int(sizes[2])), np.arange(int(sizes[1]) * int(sizes[2])), _UNKNOWN)
    if grid := coded_grid(text):
        return grid
    raise InputError(
        f"--grid {text}: this is no grid.\n"
        "Give ROWSxCOLUMNS for channels that are stored row by row, or a code of "
        "OT Bioelettronica, such as GR08MM1305 or HD10MM0808."
    )


def stated_grid(path: Path, channels: list[Channel]) -> Grid | None:
    """What the file says: by names such as r3c1, by a vendor's code, or by the electrodes' positions."""
    label = f"{channels[0].group} {channels[0].name}"
    coded = coded_grid(label)
    grid = _by_names(channels) or coded or _linear_array(label, len(channels))
    if grid and (apart := _APART.search(label)):
        return replace(grid, spacings=(float(apart[1]) / 10, float(apart[2]) / 10))
    if grid and coded:
        return replace(grid, spacings=coded.spacings)
    if any(channel.position is None for channel in channels) or len(channels) < 3:
        return grid
    points = np.array([channel.position for channel in channels])
    if grid is None and (grid := _lattice(points)) and min(grid.shape) > 1:
        log.warning(
            "%s: that the fibres run along the grid's columns of %d electrodes is a guess. If they run "
            "across them, add --transpose.",
            *(path, grid.shape[0]),
        )
    return grid and replace(grid, spacings=_spacings(grid, points * channels[0].cm_per_unit))


def is_named_by_place(channels: list[Channel]) -> bool:
    """As ours are, whose names also tell their montage."""
    return _by_names(channels) is not None


def transposed(grid: Grid) -> Grid:
    rows, columns = np.divmod(grid.places, grid.shape[1])
    return Grid(grid.shape[::-1], columns * grid.shape[0] + rows, grid.spacings[::-1])


def _by_names(channels: list[Channel]) -> Grid | None:
    found = [PLACE.search(channel.name) for channel in channels]
    return _of_indices(np.array([[int(n[1]), int(n[2])] for n in found if n])) if all(found) else None


def _linear_array(label: str, count: int) -> Grid | None:
    if (code := _ARRAY.search(label)) and int(code["old"] or code["count"]) == count:
        return Grid((count, 1), np.arange(count), (float(code["mm"] or "nan") / 10, np.nan))
    return None


def _lattice(points: Floats) -> Grid | None:
    """The plane grid that (n, 3) points lie on. Its columns are its longer side, or else nearer to y."""
    offsets = points - points[np.linalg.norm(points - points.mean(axis=0), axis=1).argmin()]
    lengths = np.linalg.norm(offsets, axis=1)
    nearest = [offsets[index] for index in np.argsort(lengths) if lengths[index] > 0]
    if not nearest:
        return None
    across = [
        v for v in nearest if abs(v @ nearest[0]) < 0.3 * np.linalg.norm(v) * np.linalg.norm(nearest[0])
    ]
    basis = np.array([nearest[0], across[0] if across else np.zeros(3)])
    basis = basis[
        np.argsort(-np.abs(basis[:, 1]) / np.linalg.norm(basis, axis=1).clip(1e-300), kind="stable")
    ]
    basis *= np.sign(basis.sum(axis=1, keepdims=True) + 1e-300)
    indices = np.rint(np.linalg.lstsq(basis.T, offsets.T)[0].T).astype(int)
    if np.linalg.norm(indices @ basis - offsets, axis=1).max() > 0.3 * np.linalg.norm(nearest[0]):
        return None
    grid = _of_indices(indices)
    if grid is None or len(points) < 0.6 * np.prod(grid.shape):
        return None
    return grid if grid.shape[0] >= grid.shape[1] else transposed(grid)


def _of_indices(indices: np.ndarray) -> Grid | None:
    """From each channel's row and column. None if two share a place."""
    rows, columns = (indices - indices.min(axis=0)).T
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    places = rows * shape[1] + columns
    return Grid(shape, places, _UNKNOWN) if len(np.unique(places)) == len(places) else None


def _spacings(grid: Grid, points: Floats) -> tuple[float, float]:
    placed = np.full((*grid.shape, 3), np.nan)
    placed.reshape(-1, 3)[grid.places] = points
    steps = [np.linalg.norm(np.diff(placed, axis=axis), axis=2) for axis in (0, 1)]
    along, across = (float(np.nanmedian(step)) if np.isfinite(step).any() else np.nan for step in steps)
    return along, across
