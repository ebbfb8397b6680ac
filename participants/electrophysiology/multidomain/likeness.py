"""A coarse likeness of the passive tissue, which the muscle carries in its own matrix.

The likeness takes up nearly the current that the passive tissue does. The participant Fat then corrects only
the defect between the two, which is so small that it may lag by a window.
"""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from adapter.arrays import Floats, Indices
from participants.common.anatomy.model import Anatomy, Shape
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.distributed_space import DistributedSpace
from participants.common.numerics.linear.matrices import local_matrix, parallel_matrix
from participants.common.numerics.passive_tissue import passive_tissue


class Likeness:
    """The muscle's unknowns, followed on each rank by the likeness's. All methods are collective."""

    def __init__(self, anatomy: Anatomy, muscle: DistributedMesh | DistributedSpace) -> None:
        self._anatomy, self.comm, self._own = anatomy, muscle.comm, len(muscle.nodes)
        tissue, interpolation = passive_tissue(anatomy, self.comm), anatomy.passive_interpolation()
        length = 1 if muscle.layers is None else anatomy.muscle.layers
        added = np.setdiff1d(interpolation.indices, np.flatnonzero(anatomy.in_muscle)).reshape(-1, length)
        self.nodes = np.append(muscle.nodes, np.array_split(added, self.comm.size)[self.comm.rank])
        self.layers: Indices | None = None if muscle.layers is None else self.nodes % length
        rows = sparse.csr_array(
            interpolation[tissue.nodes][:, np.concatenate(self.comm.allgather(self.nodes))]
        )
        rows.sort_indices()
        self._interpolation = parallel_matrix(rows, self.comm, len(self.nodes))
        self._conduction = tissue.matrix().ptap(self._interpolation)
        self._tissue = tissue
        self.selection = local_matrix(sparse.eye_array(self._own, len(self.nodes)), self.comm)
        """Takes the muscle's entries from a vector."""

    @property
    def added_points(self) -> Floats:
        return self._anatomy.points[self.nodes[self._own :]]

    def vector(self) -> PETSc.Vec:
        vector = self.selection.createVecRight()
        vector.zeroEntries()
        return vector

    def joined(self, bulk: PETSc.Mat) -> PETSc.Mat:
        """The muscle's matrix with the likeness's."""
        matrix = bulk.ptap(self.selection)
        matrix.axpy(1.0, self._conduction)
        return matrix

    def outflow(self, potential: PETSc.Vec) -> Floats:
        """The current in uA that the likeness takes from each of this rank's nodes of the muscle."""
        return np.asarray((self._conduction @ potential).array_r[: self._own])

    def move(self, shape: Shape) -> None:
        self._tissue.move(shape)
        self._conduction = self._tissue.matrix().ptap(self._interpolation)
