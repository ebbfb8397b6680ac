"""Points all over a muscle that do not depend on its cells: those of a skew lattice in space.

Another mesh of nearly the same muscle holds nearly the same points, under the same labels.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from adapter.arrays import Floats, Indices
from participants.common.anatomy.simplex_meshes import TetrahedralMesh

_TURN = Rotation.from_rotvec([0.61, 0.37, 0.93]).as_matrix()
"""Of the lattice. It leaves no row along x, y or z, whose points would all fall on one straight fibre."""
_AT_ONCE = 200_000


@dataclass(frozen=True, eq=False)
class Seeds:
    points: Floats
    cells: Indices
    labels: Indices
    """Each point's place in the lattice, as one number. They ascend."""


def scattered(muscle: TetrahedralMesh, count: int) -> Seeds:
    """About `count` points."""
    steps = (muscle.sizes.sum() / count) ** (1 / 3) * _TURN
    origin = np.average(muscle.centres, axis=0, weights=muscle.sizes) + [0.21, 0.33, 0.43] @ steps
    corners = ((muscle.points - origin) @ np.linalg.inv(steps))[muscle.cells]
    lowest = np.ceil(corners.min(axis=1)).astype(int)
    shapes = np.floor(corners.max(axis=1)).astype(int) - lowest + 1
    ends, found = shapes.prod(axis=1).cumsum(), []
    # Each cell tries the lattice's points in its box.
    for start in range(0, ends[-1], _AT_ONCE):
        trials = np.arange(start, min(start + _AT_ONCE, ends[-1]))
        cells = np.searchsorted(ends, trials, "right")
        rest, third = np.divmod(ends[cells] - 1 - trials, shapes[cells, 2])
        places = lowest[cells] + np.column_stack([*np.divmod(rest, shapes[cells, 1]), third])
        is_inside = (muscle.barycentric(cells, origin + places @ steps) >= 0).all(axis=1)
        found.append(np.column_stack([places, cells])[is_inside])
    rows = np.concatenate(found)
    labels, first = np.unique(rows[:, :3] @ [2**40, 2**20, 1], return_index=True)
    return Seeds(origin + rows[first, :3] @ steps, rows[first, 3], labels)
