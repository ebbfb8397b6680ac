"""The tissue around the active muscle, distributed over the ranks, with its conduction matrix."""

from mpi4py import MPI

from petsc4py import PETSc

from adapter.arrays import Floats, Indices
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.model import Anatomy, Shape
from participants.common.anatomy.tetrahedral.anatomy import LimbAnatomy
from participants.common.numerics.conduction import conduction_matrix
from participants.common.numerics.distributed_mesh import DistributedMesh
from participants.common.numerics.distributed_space import DistributedSpace


class FatLayer:
    """The fat and skin on a muscle's sides. All methods are collective."""

    def __init__(self, anatomy: LayeredAnatomy, comm: MPI.Intracomm) -> None:
        self._anatomy, self.domain = anatomy, DistributedMesh(anatomy.fat_mesh, comm)
        self.nodes = anatomy.fat_nodes[self.domain.nodes]
        """Those of this rank, numbered as in the whole anatomy."""

    def interface(self) -> tuple[Indices, Indices]:
        """This rank's facets on the muscle, and the domain's nodes there."""
        return self.domain.facets_within(self._anatomy.fat_interface), self._anatomy.fat_interface

    def matrix(self) -> PETSc.Mat:
        return conduction_matrix(self.domain, self._anatomy.conductivities(self.domain.line_mesh))

    def move(self, displacement: Floats) -> None:
        """Follow the whole anatomy's (nodes, 3) displacement from rest."""
        self.domain.move(displacement[self._anatomy.fat_nodes])


class PassiveLimb:
    """All of a limb but its active muscle. It has the methods of `FatLayer`."""

    def __init__(self, anatomy: LimbAnatomy, comm: MPI.Intracomm) -> None:
        self._anatomy, self.domain = (
            anatomy,
            DistributedSpace(anatomy.space, ~anatomy.limb.active_cells, comm),
        )
        self.nodes, self._shape = self.domain.nodes, None

    def interface(self) -> tuple[Indices, Indices]:
        facets = self.domain.facets_among(self._anatomy.interface)
        return facets, self.domain.nodes_on(facets)

    def matrix(self) -> PETSc.Mat:
        anatomy, domain = self._anatomy, self.domain
        return domain.conduction_matrix(anatomy.tensors(anatomy.bulk(), self._shape, domain.cells))

    def move(self, shape: Shape) -> None:
        self._shape = shape


def passive_tissue(anatomy: Anatomy, comm: MPI.Intracomm) -> FatLayer | PassiveLimb:
    if isinstance(anatomy, LayeredAnatomy):
        return FatLayer(anatomy, comm)
    assert isinstance(anatomy, LimbAnatomy)
    return PassiveLimb(anatomy, comm)
