"""Fields on tetrahedra as VTU files."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from participants.common.anatomy.lagrange import LagrangeSpace

TISSUE_FILES = "limb.vtu", "fibres.vtu", "electrodes.vtu"
"""Those of `Anatomy.write_tissues`."""
_VTK_NODES = [(0, 0), (1, 1), (2, 2), (3, 3), (0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)]


def write_tetrahedra(
    path: Path, space: LagrangeSpace, at_nodes: Mapping[str, np.ndarray], in_cells: Mapping[str, np.ndarray]
) -> None:
    """Write a mesh with arrays on elements of degree 1 or 2."""
    import meshio

    def nodes(corners: list[int]) -> np.ndarray:
        wanted = space.degree * np.eye(4)[corners][_VTK_NODES[: len(space.counts)], :].mean(axis=1)
        return space.nodes[:, (wanted[:, None] == space.counts).all(axis=2).argmax(axis=1)]

    corners = space.mesh.points[space.mesh.cells]
    is_mirrored = np.linalg.det(corners[:, 1:] - corners[:, :1]) < 0
    cells = np.where(is_mirrored[:, None], nodes([1, 0, 2, 3]), nodes([0, 1, 2, 3]))
    # meshio puts a name into the XML as it is.
    point_data = {
        re.sub(r"[^\w .+-]", lambda match: f"&#{ord(match[0])};", name, flags=re.ASCII): values
        for name, values in at_nodes.items()
    }
    cell_data = {name: [values] for name, values in in_cells.items()}
    meshio.Mesh(
        space.points, [("tetra" if space.degree == 1 else "tetra10", cells)], point_data, cell_data
    ).write(path, "vtu", compression=None)
