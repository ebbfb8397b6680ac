"""Finding saved values again by their points, when the ranks have changed."""

import numpy as np

from adapter.arrays import Floats, Indices
from adapter.errors import ConfigurationError

_TOLERANCE = 1e-10
"""Of the largest coordinate."""


def match_points(saved: Floats, points: Floats, what: str, total: int | None = None) -> Indices:
    """The row of `saved` at each of the points. `total` is the number that must have been saved."""
    from scipy.spatial import KDTree

    remedy = "Restart with the mesh that was saved, or start a new run."
    if (
        total not in (None, len(saved))
        or saved.shape[1] != points.shape[1]
        or (len(points) and not len(saved))
    ):
        raise ConfigurationError(
            f"The run cannot restart: {what} has {total or len(points):,} points, and had {len(saved):,}.\n"
            f"{remedy}"
        )
    if not len(points):
        return np.empty(0, np.int64)
    distances, rows = KDTree(saved).query(points)
    if distances.max() > _TOLERANCE * np.abs(saved).max():
        point = ", ".join(f"{x:.6g}" for x in points[distances.argmax(), :3])
        raise ConfigurationError(f"The run cannot restart: {what} has a new point at ({point}).\n{remedy}")
    if len(np.unique(rows)) < len(rows):
        raise ConfigurationError(
            f"The run cannot restart: {what} has points that coincide, and they are in another order.\n"
            "Restart on the same number of ranks."
        )
    return np.asarray(rows, np.int64)
