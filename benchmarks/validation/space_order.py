"""The order in space of the potential in a curved muscle, from meshes that halve."""

from itertools import pairwise

import numpy as np

from adapter.arrays import Floats
from benchmarks.validation.fixed_source import potential
from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import difference

VARIANTS = [
    ("cables", "hexahedron", "mesh-lines"),
    ("cables", "tetrahedron", "mesh-lines"),
    ("elements", "hexahedron", "potential-flow"),
    ("elements", "tetrahedron", "potential-flow"),
]


def source(x: Floats, y: Floats, z: Floats) -> Floats:
    """On the spindle's slope, where its lines are most oblique."""
    return 100 * np.exp(-((x - 0.2) ** 2 + (y - 0.3) ** 2 + (z - 3) ** 2) / (2 * 0.8**2))


def sampled(refinement: int, compartments: str, cell_type: str, fibres: str) -> tuple[Floats, Floats]:
    """The potential in the muscle and on the skin, at the nodes of the mesh of 6 x 6 x 20 cells."""
    across = 6 * refinement
    muscle = {
        "cells_across": [across, across],
        "cell_length": 0.5 / refinement,
        "cell_type": cell_type,
        "fibres": fibres,
    }
    anatomy, phi = potential(
        source, muscle=muscle, fat={"cells": refinement}, numerics={"compartments": compartments}
    )
    inside = phi[: len(anatomy.muscle.points)].reshape(across + 1, across + 1, -1)
    kept = slice(None, None, refinement)
    return inside[kept, kept, kept], phi[anatomy.whole.nodes_of(anatomy.skin_lines)][kept, kept]


def changes(refinements: tuple[int, ...], compartments: str, cell_type: str, fibres: str) -> Floats:
    """(refinements - 1, 2) the difference from each mesh to the next, in the muscle and on the skin."""
    results = [sampled(refinement, compartments, cell_type, fibres) for refinement in refinements]
    return np.array([list(map(difference, coarse, fine)) for coarse, fine in pairwise(results)])


def main(report: Report) -> None:
    report.table("compartments", "cells", "where", "6 to 12", "12 to 24", "order")
    for compartments, cell_type, fibres in VARIANTS:
        steps = changes((1, 2, 4), compartments, cell_type, fibres)
        for where, column in zip(("muscle", "skin"), steps.T, strict=True):
            order = np.log2(column[-2] / column[-1])
            report.row(compartments, cell_type, where, *map(percent, column), f"{order:.2f}")
