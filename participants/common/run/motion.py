"""Mesh motion: moves the muscle or the fat by the displacement that the mechanics sends."""

from typing import Any

import numpy as np
from dolfinx import fem

from adapter.arrays import Floats, State
from adapter.dolfinx import Adapter
from participants.common.anatomy.model import Anatomy
from participants.common.numerics.dolfinx_mesh import NodalValues, mesh_from_arrays
from participants.common.run.output.signals import SignalWriter
from participants.common.run.output.time_series import Interval
from participants.common.run.session import Session
from participants.common.settings.case import DISPLACEMENT


class MeshMotion:
    """Moves a conductor and its electrodes at a set interval. All methods are collective."""

    def __init__(
        self,
        session: Session,
        coupling: Adapter,
        anatomy: Anatomy,
        conductor: Any,
        signals: SignalWriter,
    ) -> None:
        """The conductor's `move` takes a `Shape`. Without the data, nothing moves."""
        self._conductor, self._signals, self._stopwatch = conductor, signals, session.stopwatch
        self._interval = Interval(session.settings.numerics.rebuild_interval, session.start)
        # Under electrodes that stay in space, even a shift without strain changes the signal.
        in_space = session.settings.electrodes.attachment == "space"
        self._least_strain = 0.0 if in_space else session.settings.numerics.rebuild_strain
        self._mesh, self._is_new = None, not session.start
        if name := session.case.mesh_of(session.name, DISPLACEMENT):
            self._grid = anatomy.displacement_grid(session.settings.mechanics.cells)
            mesh = mesh_from_arrays("hexahedron", self._grid.points, self._grid.cells, session.comm)
            self._function = fem.Function(fem.functionspace(mesh, ("Lagrange", 1, (3,))))
            self._gather = NodalValues(self._function, self._grid.points)
            self._displacement = np.zeros_like(self._grid.points)
            self._mesh = coupling.add_mesh(name, self._function.function_space)
            session.restart.keep_object("motion", self)

    def follow(self, t: float) -> None:
        """Call it before the first window, and after each."""
        if self._mesh is not None and (self._interval.passed(t) or self._is_new):
            self._mesh.read(DISPLACEMENT, self._function)
            displacement = self._gather()
            if self._is_new or self._grid.strain(displacement - self._displacement) >= self._least_strain:
                self._go_to(displacement)
        self._is_new = False

    def state(self) -> State:
        return {"displacement": self._displacement}

    def restore(self, state: State) -> None:
        self._go_to(state["displacement"])

    def _go_to(self, displacement: Floats) -> None:
        if not np.array_equal(displacement, self._displacement):
            with self._stopwatch("rebuild"):
                self._displacement, shape = displacement, self._grid.extend(displacement)
                self._conductor.move(shape)
                self._signals.move(shape)
