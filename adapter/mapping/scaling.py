"""The scaled-consistent constraints: interpolate, then restore each component's integral."""

from collections.abc import Callable

import numpy as np

from adapter.arrays import Floats
from adapter.errors import CouplingError
from adapter.mapping.geometry import Geometry

_ELEMENT_NAMES = {2: "edges", 3: "triangles", 4: "tetrahedra"}


def keep_integral(source: Geometry, target: Geometry, constraint: str) -> Callable[[Floats, Floats], Floats]:
    """A function that scales mapped values to the piecewise-linear integral of the original ones."""
    corners = source.dimensions + constraint.endswith("volume")
    source_weights, target_weights = _quadrature(source, corners), _quadrature(target, corners)

    def scale(values: Floats, mapped: Floats) -> Floats:
        wanted, found = np.asarray(source_weights @ values), np.asarray(target_weights @ mapped)
        return mapped * np.divide(wanted, found, out=np.ones_like(found), where=found != 0)

    return scale


def _quadrature(mesh: Geometry, corners: int) -> Floats:
    weights = mesh.vertex_measures(corners)
    if len(weights) and not weights.any():
        raise CouplingError(
            f"a scaled-consistent mapping integrates over {_ELEMENT_NAMES[corners]}, and one of its meshes "
            "has none.\nSet the connectivity of both meshes before initialize."
        )
    return weights
