"""Moves a solver's values to and from the points of a coupling mesh, without touching the other nodes."""

import numpy as np
from petsc4py import PETSc

from adapter.arrays import Floats, Indices
from participants.common.numerics.distributed_mesh import DistributedLines
from participants.common.numerics.distributed_space import DistributedSpace


class PointTransfer:
    """`values` is this rank's array over the points. All methods are collective."""

    def __init__(self, domain: DistributedLines | DistributedSpace, nodes: Indices) -> None:
        """Each point has the value of one of the domain's `nodes`."""
        self.values: Floats = np.zeros(len(nodes))
        self._points = PETSc.Vec().createWithArray(self.values, (len(nodes), None), comm=domain.comm)
        rows = PETSc.IS().createGeneral(domain.rows[nodes], comm=domain.comm)
        self._scatter = PETSc.Scatter().create(domain.vector(), rows, self._points, None)

    def take(self, vector: PETSc.Vec) -> Floats:
        self._scatter.scatter(vector, self._points)
        return self.values

    def put(self, vector: PETSc.Vec) -> None:
        self._scatter.scatter(self._points, vector, mode=PETSc.ScatterMode.REVERSE)
