"""Matrices of -div(sigma grad u) with insulated boundaries."""

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from scipy import sparse
from ufl import dot, grad

from adapter.arrays import Floats
from participants.common.anatomy.line_mesh import Region
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.linear.matrices import local_matrix


def measure(domain: DistributedMesh) -> ufl.Measure:
    """Two Gauss points in each direction, which keeps clear of cell corners that are nearly flat."""
    return ufl.Measure("dx", domain.mesh, metadata={"quadrature_degree": 3})


def conduction_form(
    domain: DistributedMesh, fibres: Floats, along: Floats, across: Floats, weight: fem.Function
) -> fem.Form:
    """The bilinear form for conductivities along and across the fibres, times a nodal weight.

    `fibres` is (nodes, 3); `along` and `across` are (columns,), in mS/cm.
    """
    u, v = ufl.TrialFunction(domain.space), ufl.TestFunction(domain.space)
    direction = domain.function(fibres)
    a = direction / ufl.sqrt(dot(direction, direction))
    sigma_l, sigma_t = domain.column_function(along), domain.column_function(across)
    flux = sigma_t * grad(u) + (sigma_l - sigma_t) * dot(a, grad(u)) * a
    return fem.form(weight * dot(flux, grad(v)) * measure(domain))


def conduction_matrix(domain: DistributedMesh, sigma: Floats, fibres: Floats | None = None) -> PETSc.Mat:
    """The matrix for (columns, 2) conductivities along and across the fibres. Collective.

    Conduction along the mesh's lines is lumped onto them, as in the muscle's cables. Only where the
    muscle's (nodes, 3) `fibres` are given is the muscle integrated over its cells alone.
    """
    line_mesh, (along, across) = domain.line_mesh, sigma.T
    tangents, one = line_mesh.tangents.reshape(-1, 3), domain.function(np.ones(len(line_mesh.points)))
    in_cells = np.zeros(len(along), dtype=bool) if fibres is None else line_mesh.regions == Region.MUSCLE
    matrix = domain.assemble(conduction_form(domain, tangents, 0 * along, across * ~in_cells, one))
    if fibres is not None:
        form = conduction_form(domain, fibres, along * in_cells, across * in_cells, one)
        matrix.axpy(1.0, domain.assemble(form), PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
    conductances = line_mesh.segment_volumes(along * ~in_cells) / line_mesh.segment_lengths**2
    add_cables(matrix, domain, conductances[domain.lines])
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    return matrix


def cable_matrix(conductances: Floats, comm: MPI.Intracomm) -> PETSc.Mat:
    """The matrix that joins neighbouring nodes of this rank's lines by (lines, layers - 1) conductances in
    mS."""
    beside = np.pad(conductances, ((0, 0), (0, 1))).ravel()
    before = np.roll(beside, 1)
    bands = sparse.dia_array(([-beside, beside + before, -before], [-1, 0, 1]), shape=(len(beside),) * 2)
    return local_matrix(bands, comm)


def add_cables(matrix: PETSc.Mat, domain: DistributedMesh, conductances: Floats) -> None:
    matrix.axpy(1.0, cable_matrix(conductances, domain.comm), PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
