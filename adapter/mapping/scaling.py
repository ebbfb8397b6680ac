"""The scaled-consistent constraints: interpolate, then restore each component's integral."""

import math
from collections.abc import Callable

import numpy as np

from adapter.arrays import Floats
from adapter.errors import CouplingError
from adapter.mapping.geometry import Geometry

_ELEMENT_NAMES = {2: "edges", 3: "triangles", 4: "tetrahedra"}


def keep_integral(
    interpolate: Callable[[Floats], Floats], source: Geometry, target: Geometry, constraint: str
) -> Callable[[Floats], Floats]:
    """Wrap a consistent mapping so that it keeps piecewise-linear surface or volume integrals."""
    corners = source.dimensions + constraint.endswith("volume")
    source_weights, target_weights = _quadrature(source, corners), _quadrature(target, corners)

    def apply(values: Floats) -> Floats:
        mapped = interpolate(values)
        wanted, found = np.asarray(source_weights @ values), np.asarray(target_weights @ mapped)
        return mapped * np.divide(wanted, found, out=np.ones_like(found), where=found != 0)

    return apply


def _quadrature(mesh: Geometry, corners: int) -> Floats:
    """The integral of each vertex's hat function: (n,)."""
    elements = mesh.simplices(corners)
    if len(elements) == 0 and len(mesh.vertices):
        raise CouplingError(
            f"a scaled-consistent mapping integrates over {_ELEMENT_NAMES[corners]}, and one of its meshes "
            "has none.\nSet the connectivity of both meshes before initialize."
        )
    sides = mesh.vertices[elements[:, 1:]] - mesh.vertices[elements[:, :1]]
    sizes = np.sqrt(np.abs(np.linalg.det(sides @ sides.transpose(0, 2, 1)))) / math.factorial(corners - 1)
    weights = np.zeros(len(mesh.vertices))
    np.add.at(weights, elements, sizes[:, None] / corners)
    return weights
