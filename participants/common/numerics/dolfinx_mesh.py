"""DOLFINx meshes from arrays and from users' files."""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.files.mesh_file import read_mesh_file


def mesh_from_arrays(
    kind: str, points: Floats, cells: Indices, comm: MPI.Intracomm, own: np.ndarray | slice | None = None
) -> dolfinx.mesh.Mesh:
    """A mesh that every rank holds whole, spread over the ranks. Collective.

    A rank may mark its `own` cells. Else a partitioner chooses them, which needs cells that share facets.
    """
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],)))
    own_points = np.ascontiguousarray(np.array_split(points, comm.size)[comm.rank])
    own_cells = np.array_split(cells, comm.size)[comm.rank] if own is None else cells[own]

    def keep_in_place(*_: object) -> object:
        return dolfinx.graph.adjacencylist(np.full((len(own_cells), 1), comm.rank, np.int32))._cpp_object

    partitioner = keep_in_place if own is not None and comm.size > 1 else None
    return dolfinx.mesh.create_mesh(
        comm, np.ascontiguousarray(own_cells, np.int64), element, own_points, partitioner
    )


class NodalValues:
    """The values of a Function at some of its nodes, on every rank and in their order."""

    def __init__(self, function: fem.Function, points: Floats) -> None:
        space = function.function_space
        owned = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local]
        distances, places = KDTree(points).query(owned)
        self._function, self._count, self._nodes = function, len(points), np.flatnonzero(distances < 1e-6)
        self._places = places[self._nodes]

    def __call__(self) -> Floats:
        """(points, components) Collective."""
        values = np.zeros((self._count, self._function.x.block_size))
        values[self._places] = self._function.x.array.reshape(-1, values.shape[1])[self._nodes]
        self._function.function_space.mesh.comm.Allreduce(MPI.IN_PLACE, values)
        return values


def load_mesh(path: Path, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    """The cells of the highest dimension in a Gmsh, XDMF or VTU file. One in the plane z = 0 is 2D."""
    kind, points, cells = read_mesh_file(path).largest_cells()
    return mesh_from_arrays(kind, points if points[:, 2].any() else points[:, :2], cells, comm)
