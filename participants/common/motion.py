"""The displacement that a conductor reads from the mechanics."""

import numpy as np

from adapter.dolfinx import CouplingMesh
from participants.common.case import DISPLACEMENT
from participants.common.distributed import DistributedBody
from participants.common.geometry.body import Floats
from participants.common.output.series import Interval


class Motion:
    """Says when the operators are due to be rebuilt, and for which shape."""

    def __init__(self, mesh: CouplingMesh | None, domain: DistributedBody, interval: float) -> None:
        """`mesh` holds all nodes of the domain. Without one, nothing moves."""
        self._mesh, self._domain, self._interval = mesh, domain, Interval(interval)
        self._function = domain.function(np.zeros_like(domain.body.points))

    def due(self, t: float) -> Floats | None:
        """(nodes, 3) the displacement in cm, if it is time for it and it has changed. Collective; call it
        between windows."""
        if self._mesh is None or not self._interval.passed(t):
            return None
        self._mesh.read(DISPLACEMENT, self._function)
        displacement = self._domain.nodal_values(self._function)
        return None if np.array_equal(displacement, self._domain.displacement) else displacement
