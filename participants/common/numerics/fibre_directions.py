"""Fibre directions: from a potential flow through the muscle, and after a deformation."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem, la

from adapter.arrays import Floats
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.numerics.conduction import conduction_form, measure
from participants.common.numerics.dirichlet import DirichletProblem
from participants.common.numerics.distributed_mesh import DistributedLines, DistributedMesh
from participants.common.numerics.linear.matrices import linear_interpolation
from participants.common.numerics.linear.solver import SolverDefaults
from participants.common.settings.sections.numerics import SolverSettings
from participants.common.settings.sections.tissue import MuscleSettings

_MOST_LAYERS = 41
"""The flow varies on the scale of the muscle's width, so it is solved on at most this many layers."""
_FEW_LINES = 300
"""With more, a factor takes too much memory for the one solve that it serves."""
_DEFAULTS = SolverDefaults("the potential flow", "muscle.fibres", tolerance=1e-10, precision="double")


def fibre_directions(anatomy: LayeredAnatomy, settings: MuscleSettings, comm: MPI.Intracomm) -> Floats:
    """(muscle's nodes, 3) unit vectors, from where the settings say. Collective."""
    if settings.fibres == "potential-flow":
        return potential_flow(anatomy.muscle, comm)
    return anatomy.muscle.tangents.reshape(-1, 3) if anatomy.given_fibres is None else anatomy.given_fibres


def potential_flow(muscle: LineMesh, comm: MPI.Intracomm) -> Floats:
    """(nodes, 3) unit vectors along the gradient of the harmonic function that rises from 0 on the muscle's
    start to 1 on its end, with no flux through the sides. Collective; every rank gets all nodes."""
    kept, interpolation = linear_interpolation(muscle.layers, min(muscle.layers, _MOST_LAYERS))
    coarse = replace(muscle, lines=np.ascontiguousarray(muscle.lines[:, kept]), cell_type="hexahedron")
    domain = DistributedMesh(coarse, comm)

    ones, weight = np.ones(len(coarse.quads)), domain.function(np.ones(len(coarse.points)))
    laplace = domain.assemble(conduction_form(domain, coarse.tangents.reshape(-1, 3), ones, ones, weight))
    u = domain.vector()
    u.array[:] = domain.layers / (coarse.layers - 1)
    if coarse.layers > 2:
        solver = SolverSettings(method="auto" if len(coarse.lines) <= _FEW_LINES else "algebraic-multigrid")
        DirichletProblem(domain, laplace, coarse.ends.ravel(), solver, _DEFAULTS).solve(u)

    gradient = ufl.grad(domain.function(domain.gather(u.array_r)))
    flow = _unit(_nodal_means(domain, [gradient])).reshape(coarse.lines.shape)
    return _unit(interpolation.toarray() @ flow).reshape(-1, 3)


def stretched_lines(domain: DistributedLines) -> tuple[Floats, Floats]:
    """`deformed_fibres` for fibres that lie on the mesh lines."""
    now, before = (
        np.gradient(line_mesh.arc_lengths, axis=1) for line_mesh in (domain.line_mesh, domain.resting)
    )
    return domain.line_mesh.tangents.reshape(-1, 3), (now / before).ravel()


def deformed_fibres(domain: DistributedMesh, resting: Floats) -> tuple[Floats, Floats]:
    """(nodes, 3) directions and (nodes,) stretches of the fibres that had given directions at rest.
    Collective."""
    deformation = ufl.inv(ufl.grad(domain.function(domain.resting.points)))
    axes = (domain.function(np.tile(axis, (len(resting), 1))) for axis in np.eye(3))
    columns = _nodal_means(domain, [deformation * axis for axis in axes])
    carried = np.einsum("jni,nj->ni", columns, resting)
    stretch = np.linalg.norm(carried, axis=1)
    return _unit(carried), stretch


def _nodal_means(domain: DistributedMesh, vectors: list[ufl.core.expr.Expr]) -> Floats:
    """(fields, nodes, 3) the mean of vector fields around each node, weighted by the node's shape
    function."""

    def moments(field: ufl.core.expr.Expr) -> Floats:
        result = domain.function(np.zeros_like(domain.line_mesh.points))
        test = ufl.TestFunction(result.function_space)
        fem.assemble_vector(result.x.array, fem.form(ufl.dot(field, test) * measure(domain)))
        result.x.scatter_reverse(la.InsertMode.add)
        return domain.nodal_values(result)

    return np.array([moments(vector) for vector in vectors]) / moments(
        domain.function(np.ones_like(domain.line_mesh.points))
    )


def _unit(vectors: Floats) -> Floats:
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)
