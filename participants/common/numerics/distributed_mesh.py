"""A line mesh distributed over the ranks, with its DOLFINx mesh, vectors and matrices."""

from functools import cached_property

from mpi4py import MPI

import dolfinx
import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from adapter.arrays import Floats, Indices
from participants.common.anatomy.layered.muscle_shape import folded_at
from participants.common.anatomy.line_mesh import LineMesh
from participants.common.errors import SolverError
from participants.common.numerics.dolfinx_mesh import mesh_from_arrays


class DistributedLines:
    """Each rank owns whole lines, so that a fibre is solved without communication. All methods are
    collective."""

    def __init__(self, line_mesh: LineMesh, comm: MPI.Intracomm) -> None:
        self.line_mesh, self.comm = line_mesh, comm
        self.resting = line_mesh
        """The line mesh before it moved."""
        self._owners = owners = _bisect(line_mesh.lines[:, line_mesh.layers // 2], comm.size)
        order = line_mesh.nodes_of(np.argsort(owners, kind="stable")).ravel()
        self.lines = np.flatnonzero(owners == comm.rank)
        """The lines of this rank."""
        self.nodes = line_mesh.nodes_of(self.lines).ravel()
        """The node of each local entry of a vector."""
        self.layers = self.nodes % line_mesh.layers
        """The layer of each local entry."""
        self.rows = np.argsort(order).astype(PETSc.IntType)
        """The global entry of each node."""
        self._counts = (np.bincount(owners, minlength=comm.size) * line_mesh.layers).tolist()

    @property
    def node_points(self) -> Floats:
        """(local entries, 3) at rest."""
        return self.resting.points[self.nodes]

    def move(self, displacement: Floats) -> None:
        """Put the lines at a (nodes, 3) displacement from rest."""
        self.line_mesh = self.resting.moved(displacement)

    def vector(self) -> PETSc.Vec:
        vector = PETSc.Vec().createMPI((len(self.nodes), len(self.rows)), comm=self.comm)
        vector.zeroEntries()
        return vector

    def gather(self, local: Floats) -> Floats:
        """The values of all nodes, on every rank, from those of `nodes`."""
        by_rank = np.empty(len(self.rows))
        self.comm.Allgatherv(np.ascontiguousarray(local, dtype=float), (by_rank, self._counts))
        return by_rank[self.rows]


class DistributedMesh(DistributedLines):
    """DOLFINx numbers and assigns the nodes in its own way. It assembles the forms and holds the Functions
    that are coupled; the solvers work in the numbering of the lines.
    """

    def __init__(self, line_mesh: LineMesh, comm: MPI.Intracomm) -> None:
        super().__init__(line_mesh, comm)
        self.mesh, self.columns = _create_mesh(line_mesh, comm, self._owners[line_mesh.quads[:, 0]])
        """The DOLFINx mesh, and the column of each local cell."""
        self.space = fem.functionspace(self.mesh, ("Lagrange", 1))
        self._vertex_nodes = np.asarray(self.mesh.geometry.input_global_indices)
        self.dof_nodes = self._nodes_of(self.space)
        """The node of each local degree of freedom of `space`, ghosts included."""

    def corners(self) -> tuple[LineMesh, Indices]:
        """The cells, and the node at each of their points."""
        return self.line_mesh, np.arange(len(self.rows))

    def move(self, displacement: Floats) -> None:
        """Put both meshes at a (nodes, 3) displacement from rest."""
        super().move(displacement)
        if (where := folded_at(self.line_mesh)) is not None:
            raise SolverError(
                f"The displacement turns a cell inside out near {where} cm.\n"
                "Use more mechanics.cells, or a smaller load."
            )
        self.mesh.geometry.x[:] = self.line_mesh.points[self._vertex_nodes]

    def assemble(self, form: fem.Form) -> PETSc.Mat:
        """The matrix of a bilinear form on `space`."""
        local, dofs = fem.assemble_matrix(form), len(self.dof_nodes)
        # Columns past the local degrees of freedom only make room for what other ranks would send.
        entries = np.append(
            self.rows[self.dof_nodes], np.full(local.index_map(1).num_ghosts, -1, PETSc.IntType)
        )
        size = (len(self.nodes), len(self.rows))
        matrix = PETSc.Mat().createAIJ((size, size), nnz=self._row_lengths, comm=self.comm)
        # Preallocation sets this only on ranks that have rows, and assembly hangs unless all agree.
        matrix.setOption(PETSc.Mat.Option.NEW_NONZERO_ALLOCATION_ERR, True)
        matrix.setLGMap(PETSc.LGMap().create(entries, comm=self.comm))
        starts = local.indptr[: dofs + 1].astype(PETSc.IntType)
        matrix.setValuesLocalCSR(starts, local.indices[: starts[-1]], local.data[: starts[-1]], addv=True)
        matrix.assemble()
        return matrix

    def function(self, values: Floats) -> fem.Function:
        """A Function with the given (nodes,) or (nodes, 3) values of the whole mesh."""
        space, nodes = (self.space, self.dof_nodes) if values.ndim == 1 else self._vector_space
        function = fem.Function(space)
        function.x.array[:] = values[nodes].ravel()
        return function

    def nodal_values(self, function: fem.Function) -> Floats:
        """The inverse of `function`: the whole mesh's values, on every rank."""
        space, nodes = self._vector_space if function.ufl_shape else (self.space, self.dof_nodes)
        owned = slice(space.dofmap.index_map.size_local)
        values = np.zeros((len(self.rows), *function.ufl_shape))
        values[nodes[owned]] = function.x.array.reshape(-1, *function.ufl_shape)[owned]
        self.comm.Allreduce(MPI.IN_PLACE, values)
        return values

    def column_function(self, values: Floats) -> fem.Function:
        """A piecewise constant Function with one value for each column of the mesh."""
        function = fem.Function(self._cell_space)
        function.x.array[function.function_space.dofmap.list[:, 0]] = values[self.columns]
        return function

    def facets_within(self, nodes: Indices) -> Indices:
        """The local boundary facets whose vertices are all among `nodes`."""
        topology = self.mesh.topology
        topology.create_connectivity(2, 3)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        vertices = self._vertex_nodes[dolfinx.mesh.entities_to_geometry(self.mesh, 2, facets)]
        return facets[np.isin(vertices, nodes).all(axis=1)]

    @cached_property
    def _row_lengths(self) -> tuple[Indices, Indices]:
        """For each local row, the most entries in this rank's columns and in the others'."""
        quads = self.resting.quads
        line, neighbour = np.unique([np.repeat(quads, 4, axis=1).ravel(), np.tile(quads, 4).ravel()], axis=1)
        is_own = self._owners[neighbour] == self.comm.rank
        own, other = (
            np.bincount(line[part], minlength=len(self._owners))[self.lines] for part in (is_own, ~is_own)
        )
        layers = np.convolve(np.ones(self.resting.layers, int), [1, 1, 1])[1:-1]
        return np.outer(own, layers).astype(PETSc.IntType).ravel(), np.outer(other, layers).astype(
            PETSc.IntType
        ).ravel()

    @cached_property
    def _vector_space(self) -> tuple[fem.FunctionSpace, Indices]:
        space = fem.functionspace(self.mesh, ("Lagrange", 1, (3,)))
        return space, self._nodes_of(space)

    @cached_property
    def _cell_space(self) -> fem.FunctionSpace:
        return fem.functionspace(self.mesh, ("DG", 0))

    def _nodes_of(self, space: fem.FunctionSpace) -> Indices:
        nodes = np.empty(
            space.dofmap.index_map.size_local + space.dofmap.index_map.num_ghosts, dtype=np.int64
        )
        nodes[space.dofmap.list] = self._vertex_nodes[self.mesh.geometry.dofmaps[0]]
        return nodes


def _bisect(points: Floats, parts: int) -> Indices:
    """Split points into parts of equal size, by cutting across the widest direction again and again."""
    owners = np.zeros(len(points), dtype=np.int64)
    if parts > 1 and len(points):
        order = np.argsort(points[:, np.ptp(points, axis=0).argmax()], kind="stable")
        half = parts // 2
        first, second = np.split(order, [len(points) * half // parts])
        owners[first] = _bisect(points[first], half)
        owners[second] = half + _bisect(points[second], parts - half)
    return owners


def _create_mesh(
    line_mesh: LineMesh, comm: MPI.Intracomm, owners: Indices
) -> tuple[dolfinx.mesh.Mesh, Indices]:
    """The mesh, with each column of cells on the given rank, and the column of each local cell."""
    cells = line_mesh.cells_of(line_mesh.quads[owners == comm.rank])
    per_column, cells = cells.shape[1], cells.reshape(-1, cells.shape[2])
    mesh = mesh_from_arrays(line_mesh.cell_type, line_mesh.points, cells, comm, slice(None))
    columns = np.argsort(owners, kind="stable")[mesh.topology.original_cell_index // per_column]
    return mesh, columns
