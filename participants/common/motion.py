"""The displacement that a conductor reads from the mechanics."""

from collections.abc import Callable

import numpy as np

from adapter.arrays import State
from adapter.dolfinx import CouplingMesh
from participants.common.case import DISPLACEMENT
from participants.common.distributed import DistributedBody
from participants.common.geometry.body import Floats
from participants.common.output.series import Interval
from participants.common.session import Session


class Motion:
    """Moves a conductor at a set interval, and after a restart to where it was. All methods are
    collective."""

    def __init__(
        self,
        session: Session,
        mesh: CouplingMesh | None,
        domain: DistributedBody,
        move: Callable[[Floats], None],
    ) -> None:
        """`mesh` holds all nodes of the domain; without one, nothing moves. `move` takes (nodes, 3) in cm."""
        self._mesh, self._domain, self._move, self._stopwatch = mesh, domain, move, session.stopwatch
        self._interval = Interval(session.settings.numerics.rebuild_interval, session.start)
        if mesh is not None:
            self._function = domain.function(np.zeros_like(domain.body.points))
            session.restart.keep_object("motion", self)

    def follow(self, t: float) -> None:
        """Call it between windows."""
        if self._mesh is not None and self._interval.passed(t):
            self._mesh.read(DISPLACEMENT, self._function)
            self._go_to(self._domain.nodal_values(self._function))

    def state(self) -> State:
        return {"displacement": self._domain.displacement}

    def restore(self, state: State) -> None:
        self._go_to(state["displacement"])

    def _go_to(self, displacement: Floats) -> None:
        if not np.array_equal(displacement, self._domain.displacement):
            with self._stopwatch("rebuild"):
                self._move(displacement)
