"""The channel orders of OT Bioelettronica's grids, which MUedit expects and measured files have."""

import re

import numpy as np

GRID_CODE = re.compile(r"GR(?P<spacing>\d\d)MM(?P<size>\d{4})")


def grid_code(shape: tuple[int, int], spacing: float) -> str | None:
    """The code of the grid that has these rows and columns, and is nearest to a spacing in cm."""
    return {(13, 5): f"GR0{4 if spacing < 0.6 else 8}MM1305", (8, 8): "GR10MM0808", (8, 4): "GR10MM0804"}.get(
        shape
    )


def channel_order(code: str) -> tuple[tuple[int, int], np.ndarray] | None:
    """A grid's rows and columns, and for each of its channels the place when they are counted row by row."""
    if (shape := {"1305": (13, 5), "0808": (8, 8), "0804": (8, 4)}.get(code[-4:])) is None:
        return None
    places = np.arange(shape[0] * shape[1]).reshape(shape)
    if shape == (13, 5):  # it snakes from column to column, and lacks the first corner
        places[:, 1::2] = places[::-1, 1::2].copy()
        return shape, places.T.ravel()[1:]
    return shape, (places[::-1] if shape == (8, 8) else places[::-1, ::-1]).T.ravel()
