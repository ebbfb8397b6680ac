"""Checks for inverted cells, at their quadrature points."""

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem

from adapter.arrays import Floats
from adapter.text import format_point
from participants.common.anatomy.ties import TIE
from participants.common.errors import InputError, SolverError

QUADRATURE_DEGREE = 4
"""27 points in a hexahedron, the fewest that leave a quadratic displacement no mode without energy."""


def quadrature_space(mesh: dolfinx.mesh.Mesh, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    return fem.functionspace(
        mesh, basix.ufl.quadrature_element(mesh.basix_cell(), shape, degree=QUADRATURE_DEGREE)
    )


def reference_volume(mesh: dolfinx.mesh.Mesh) -> float:
    """The volume at rest in cm3. Raises if the mesh cannot be used. Collective."""
    if mesh.topology.cell_name() not in ("hexahedron", "tetrahedron"):
        raise InputError(
            f"The mechanics cannot use {mesh.topology.cell_name()} cells.\nUse hexahedra or tetrahedra."
        )
    _, weights = basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)
    determinants = np.linalg.det(np.moveaxis(_geometry(mesh)[1:], 0, -1))
    volumes = determinants @ weights
    # DOLFINx allows either handedness, so only a change of sign within a cell is a fault.
    least, place = _lowest(mesh, determinants * np.sign(volumes)[:, None])
    if least <= 0:
        raise SolverError(
            f"A cell of the mechanics mesh is inverted at rest, near {place} cm.\n"
            "Mend the geometry there, or try other mechanics.cells."
        )
    return float(mesh.comm.allreduce(np.abs(volumes).sum()))


def lowest(mesh: dolfinx.mesh.Mesh, expression: ufl.core.expr.Expr) -> tuple[float, str]:
    """The least value of a scalar at the quadrature points, and where that is at rest. Collective."""
    points, _ = basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)
    cells = np.arange(mesh.topology.index_map(3).size_local, dtype=np.int32)
    return _lowest(mesh, fem.Expression(expression, points).eval(mesh, cells))


def lowest_at(mesh: dolfinx.mesh.Mesh, values: Floats, points: Floats) -> tuple[float, str]:
    """The least of all ranks' values, with NaN as minus infinity, and its point as text. Collective.

    Among equal values the coordinates decide, so that neither round-off nor the ranks do.
    """
    values = np.where(np.isnan(values), -np.inf, values).ravel()
    least = min(mesh.comm.allgather(float(values.min(initial=np.inf))))
    tied = points.reshape(-1, 3)[np.isclose(values, least, rtol=TIE, atol=0)].round(9) + 0.0  # no -0
    own = tied[np.lexsort(tied.T[::-1])[:1]].tolist()
    return least, format_point(min(mesh.comm.allreduce(own)), 3)


def _lowest(mesh: dolfinx.mesh.Mesh, values: Floats) -> tuple[float, str]:
    return lowest_at(mesh, values, _geometry(mesh)[0])


def _geometry(mesh: dolfinx.mesh.Mesh) -> Floats:
    """(4, owned cells, points, 3) the position and its three reference derivatives."""
    points, _ = basix.make_quadrature(mesh.basix_cell(), QUADRATURE_DEGREE)
    shapes = mesh.ufl_domain().ufl_coordinate_element().basix_element.tabulate(1, points)[..., 0]
    nodes = mesh.geometry.x[mesh.geometry.dofmaps[0][: mesh.topology.index_map(3).size_local]]
    return shapes[:, None] @ nodes
