"""The channel orders of OT Bioelettronica's grids, which other tools expect and measured files have.

They are those of MUedit's tables. openhdemg's agree for the GR grids.
"""

import re
from dataclasses import dataclass

import numpy as np

GRID_CODE = re.compile(r"(?P<series>GR|HD)(?:(?P<mm>\d\d)MM|100ML)(?P<size>1305|0808|0804)")
_MM_OF_CODES = {(13, 5): (4, 8), (8, 8): (10,), (8, 4): (10,)}


@dataclass(frozen=True, eq=False)
class Grid:
    shape: tuple[int, int]
    """Rows along the fibres, and columns."""
    places: np.ndarray
    """(channels,) where each lies, when the places are counted row by row."""
    spacings: tuple[float, float]
    """Between the rows and between the columns, in cm. NaN where it is not known."""


def nearest_code(shape: tuple[int, int], spacing: float) -> str | None:
    """The code of the grid that has these rows and columns, and is nearest to a spacing in cm."""
    if shape not in _MM_OF_CODES:
        return None
    mm = min(_MM_OF_CODES[shape], key=lambda mm: abs(mm - 10 * spacing))
    return f"GR{mm:02}MM{shape[0]:02}{shape[1]:02}"


def coded_grid(text: str) -> Grid | None:
    """The grid whose code stands in a text."""
    if not (code := GRID_CODE.search(text.upper())):
        return None
    shape = int(code["size"][:2]), int(code["size"][2:])
    places = np.arange(shape[0] * shape[1]).reshape(shape)
    if code["series"] == "HD":
        places = {(13, 5): places[:, ::-1], (8, 8): places[::-1, ::-1], (8, 4): places}[shape]
    elif shape == (13, 5):  # it snakes from column to column
        places[:, 1::2] = places[::-1, 1::2].copy()
    else:
        places = places[::-1] if shape == (8, 8) else places[::-1, ::-1]
    spacing = int(code["mm"]) / 10 if code["mm"] else 0.25
    return Grid(shape, places.T.ravel()[shape == (13, 5) :], (spacing, spacing))  # 13 x 5 lacks a corner


def stored_order(shape: tuple[int, int]) -> np.ndarray:
    """The channels as other tools take them: as on the GR grid of this shape, or else column by column."""
    grid = coded_grid(nearest_code(shape, 1.0) or "")
    return grid.places if grid else np.arange(shape[0] * shape[1]).reshape(shape).T.ravel()
