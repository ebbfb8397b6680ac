"""DOLFINx meshes from arrays and from users' files."""

from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import ufl

from adapter.arrays import Floats, Indices
from participants.common.anatomy.files.mesh_file import read_mesh_file


def mesh_from_arrays(kind: str, points: Floats, cells: Indices, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    """A mesh that every rank holds whole, spread over the ranks. Collective."""
    element = ufl.Mesh(basix.ufl.element("Lagrange", kind, 1, shape=(points.shape[1],)))
    own_points = np.ascontiguousarray(np.array_split(points, comm.size)[comm.rank])
    own_cells = np.ascontiguousarray(np.array_split(cells, comm.size)[comm.rank], np.int64)
    return dolfinx.mesh.create_mesh(comm, own_cells, element, own_points)


def load_mesh(path: Path, comm: MPI.Intracomm) -> dolfinx.mesh.Mesh:
    """The cells of the highest dimension in a Gmsh, XDMF or VTU file. One in the plane z = 0 is 2D."""
    kind, points, cells = read_mesh_file(path).largest_cells()
    return mesh_from_arrays(kind, points if points[:, 2].any() else points[:, :2], cells, comm)
