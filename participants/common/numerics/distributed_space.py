"""Finite elements on a part of a limb, distributed over the ranks by DOLFINx."""

from functools import cached_property

from mpi4py import MPI

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc
from scipy import sparse
from ufl import dot, grad

from adapter.arrays import Floats, Indices
from participants.common.anatomy.lagrange import LagrangeSpace
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.numerics.dolfinx_mesh import mesh_from_arrays
from participants.common.numerics.linear.matrices import parallel_matrix


class DistributedSpace:
    """The DOLFINx space, with vectors and matrices on it. All methods are collective."""

    layers = None

    def __init__(self, whole: LagrangeSpace, cells: np.ndarray, comm: MPI.Intracomm) -> None:
        """`cells` is a mask. Nodes keep their numbers in the `whole` limb."""
        self.whole, self.cells, self.comm = whole, cells, comm
        self._used, part = np.unique(whole.mesh.cells[cells]), whole.mesh.part(cells).compact()
        self.mesh = mesh_from_arrays("tetrahedron", part.points, part.cells, comm)
        self._origins = np.flatnonzero(cells)[self.mesh.topology.original_cell_index]
        element = basix.ufl.element("Lagrange", "tetrahedron", whole.degree, basix.LagrangeVariant.equispaced)
        self.space = fem.functionspace(self.mesh, element)

        places = np.rint(whole.degree * element.basix_element.points)
        order = (places[:, None] == whole.counts[:, 1:]).all(axis=2).argmax(axis=1)
        dof_map = self.space.dofmap.index_map
        self.dof_nodes = np.empty(dof_map.size_local + dof_map.num_ghosts, np.int64)
        self.dof_nodes[self.space.dofmap.list] = whole.nodes[self._origins][:, order]
        self.nodes = self.dof_nodes[: dof_map.size_local]
        """The node of each local entry of a vector."""
        self._by_rank = comm.allgather(self.nodes)
        self.size = dof_map.size_global
        self.rows = np.full(whole.size, -1, PETSc.IntType)
        """The global entry of each node."""
        self.rows[np.concatenate(self._by_rank)] = np.arange(self.size)

    @property
    def node_points(self) -> Floats:
        return self.whole.points[self.nodes]

    def corners(self) -> tuple[TetrahedralMesh, Indices]:
        """The cells, and the node at each of their points."""
        return self.whole.mesh.part(self.cells).compact(), self.whole.vertices[self._used]

    def vector(self) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI((len(self.nodes), self.size), comm=self.comm)
        vector.zeroEntries()
        return vector

    def conduction_rows(self, tensors: Floats) -> sparse.csr_array:
        """This rank's rows of the matrix for the whole limb's (cells, 3, 3) conductivities."""
        sigma, form, assembled = self._conduction
        sigma.x.array.reshape(-1, 3, 3)[sigma.function_space.dofmap.list[:, 0]] = tensors[self._origins]
        assembled.data[:] = 0
        fem.assemble_matrix(assembled, form)
        assembled.scatter_reverse()
        rows, columns = assembled.to_scipy(), assembled.index_map(1)
        numbers = columns.local_to_global(np.arange(columns.size_local + columns.num_ghosts, dtype=np.int32))
        indices = rows.indices if self.comm.size == 1 else numbers.astype(PETSc.IntType)[rows.indices]
        return sparse.csr_array((rows.data.copy(), indices, rows.indptr), (len(self.nodes), self.size))

    @cached_property
    def _conduction(self) -> tuple[fem.Function, fem.Form, la.MatrixCSR]:
        sigma = fem.Function(fem.functionspace(self.mesh, ("DG", 0, (3, 3))))
        u, v = ufl.TrialFunction(self.space), ufl.TestFunction(self.space)
        form = fem.form(dot(sigma * grad(u), grad(v)) * ufl.dx)
        return sigma, form, fem.create_matrix(form)

    def conduction_matrix(self, tensors: Floats) -> PETSc.Mat:
        matrix = parallel_matrix(self.conduction_rows(tensors), self.comm, len(self.nodes))
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def gather(self, local: np.ndarray) -> np.ndarray:
        """The values of all of the limb's nodes, on every rank, from (local entries, ...). Others are
        zero."""
        values = np.zeros((self.whole.size, *local.shape[1:]), local.dtype)
        for rank, nodes in enumerate(self._by_rank):
            part = (
                np.ascontiguousarray(local)
                if rank == self.comm.rank
                else np.empty((len(nodes), *local.shape[1:]), local.dtype)
            )
            self.comm.Bcast(part, rank)
            values[nodes] = part
        return values

    def facets_among(self, triangles: Indices) -> Indices:
        """The local boundary facets that are among some triangles of the limb."""
        self.mesh.topology.create_connectivity(2, 3)
        facets = dolfinx.mesh.exterior_facet_indices(self.mesh.topology)
        corners = np.asarray(self.mesh.geometry.input_global_indices)[
            dolfinx.mesh.entities_to_geometry(self.mesh, 2, facets)
        ]
        return facets[SurfaceMesh(self.whole.mesh.points, self._used[corners]).shares(triangles)]

    def nodes_on(self, facets: Indices) -> Indices:
        """The nodes of some facets, as far as this rank knows of them."""
        return self.dof_nodes[fem.locate_dofs_topological(self.space, 2, facets)]
