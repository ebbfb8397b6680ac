"""From an interpolation method and a constraint to the function that maps data."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np

from adapter.arrays import Floats
from adapter.config.model import RadialBasis
from adapter.errors import CouplingError
from adapter.mapping.geometry import Geometry

type Mapper = Callable[[Floats], Floats]
"""Values on the source's vertices, (n,) or (n, components), into a new array on the target's."""


class Operator(Protocol):
    """A matrix (points, vertices), dense or sparse, that interpolates from a mesh onto points."""

    def __matmul__(self, values: Floats, /) -> Any: ...

    def transpose(self) -> "Operator": ...


def build_mapper(
    method: str, constraint: str, source: Geometry, target: Geometry, basis: RadialBasis | None = None
) -> Mapper:
    """Build a mapping. `method` and `constraint` are spelt as in the XML; RBF methods need `basis`."""
    if constraint == "conservative":
        return _interpolation(method, target, source.vertices, basis).transpose().__matmul__
    operator = _interpolation(method, source, target.vertices, basis)
    if constraint == "consistent":
        return operator.__matmul__
    from adapter.mapping.scaling import keep_integral

    return keep_integral(operator.__matmul__, source, target, constraint)


def _interpolation(method: str, mesh: Geometry, points: Floats, basis: RadialBasis | None) -> Operator:
    # SciPy takes long to import, so only the method in use is loaded.
    if len(points) == 0:
        return np.zeros((0, len(mesh.vertices)))
    if len(mesh.vertices) == 0:
        raise CouplingError(
            "the mesh to interpolate on has no vertices.\nSet its vertices before initialize, on any rank."
        )
    if basis is not None:
        from adapter.mapping.radial_basis import radial_basis

        return radial_basis(mesh.vertices, points, basis)
    from adapter.mapping.linear_cell import linear_cell
    from adapter.mapping.nearest_neighbor import nearest_neighbor
    from adapter.mapping.nearest_projection import nearest_projection
    from adapter.mapping.stencils import assemble

    find_stencils = {
        "nearest-neighbor": nearest_neighbor,
        "nearest-projection": nearest_projection,
        "linear-cell-interpolation": linear_cell,
    }[method]
    ordered, new_index = mesh.sorted()
    return assemble(find_stencils(ordered, points), np.argsort(new_index))
