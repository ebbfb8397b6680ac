"""The muscle's coupling data: it reads the current, and writes the potential and the activation."""

import math

import numpy as np
from petsc4py import PETSc

from adapter.arrays import Floats
from adapter.dolfinx import Adapter, Step
from participants.common.numerics.point_transfer import PointTransfer
from participants.common.run.session import Session
from participants.common.run.stepping import steps_in_stride
from participants.common.settings.case import ACTIVATION, CURRENT, MUSCLE, POTENTIAL
from participants.electrophysiology.multidomain.model import Multidomain

_NO_CURRENT = 1e-6
"""In uA. Less than this in all is the round-off of tissue at rest."""
_EVERYWHERE = [-1e9, 1e9] * 3


class MuscleCoupling:
    """The muscle's coupling meshes: its surface under the fat, and its volume for the mechanics."""

    def __init__(self, session: Session, muscle: Multidomain, coupling: Adapter) -> None:
        self._muscle = muscle
        self._stopwatch = session.stopwatch
        domain = muscle.conductor
        case = session.case
        assert case.coupling is not None
        schemes = case.coupling.schemes_of(MUSCLE)
        has_strides = muscle.likeness or muscle.tissue.has_smooth_potential
        self.stride = session.settings.time.step * (steps_in_stride(case) if has_strides else 1)
        """The longest time between two exchanges of data, in ms."""
        longest = self.stride * (1 + 1e-9)
        self.is_implicit = any(scheme.is_implicit for scheme in schemes)
        self.subcycles = any(s.is_implicit and (s.window_size or math.inf) > longest for s in schemes)
        """Whether a window that may be repeated has several strides."""
        self._vector = muscle.domain.vector()
        self._current = domain.vector()
        self.largest_net_current = 0.0

        facets = muscle.tissue.interface()
        self._meshes = session.add_meshes(coupling, [POTENTIAL, CURRENT], domain.space, facets=facets)
        self._points = {
            data: PointTransfer(domain, domain.dof_nodes[mesh.dofs]) for data, mesh in self._meshes.items()
        }
        if case.mesh_of(MUSCLE, ACTIVATION):
            space, nodes = muscle.tissue.volume()
            self._meshes |= session.add_meshes(coupling, [ACTIVATION], space)
            self._points[ACTIVATION] = PointTransfer(muscle.domain, nodes[self._meshes[ACTIVATION].dofs])
        # The main case sends an unread copy of the current on the fat's mesh, which needs an access region.
        for use in case.coupling.participants[MUSCLE].meshes.values():
            if use.api_access and use.provider != MUSCLE:
                coupling.context.participant.set_mesh_access_region(use.name, _EVERYWHERE)
        self._end, self._fat_window = case.end, case.single_pass.window_size if case.single_pass else None
        self._activation_windows = [
            None if exchange.substeps else scheme.window_size
            for scheme in schemes
            for exchange in scheme.exchanges
            if exchange.field.data == ACTIVATION
        ]

    def entering_current(self, step: Step) -> Floats | None:
        """At the end of the stride under way. Call it once in each."""
        return self._muscle.extrapolate_defect(step.dt) if self._muscle.likeness else self._read_current()

    def accept(self, step: Step) -> None:
        """Call it after each complete window."""
        is_answered = self._muscle.likeness and self._is_sent(step.end, self._fat_window)
        if is_answered and (current := self._read_current()) is not None:
            self._muscle.correct_defect(current, self._fat_window or step.dt)
        # The sum of the currents that were read last, over the sum of their magnitudes.
        if (total := self._current.norm(PETSc.NormType.NORM_1)) > _NO_CURRENT:
            self.largest_net_current = max(self.largest_net_current, abs(self._current.sum()) / total)

    def _read_current(self) -> Floats | None:
        if CURRENT not in self._meshes:
            return None
        self._meshes[CURRENT].read(CURRENT, self._points[CURRENT].values)
        self._points[CURRENT].put(self._current)
        return np.asarray(self._current.array_r)

    def write(self, t: float) -> None:
        muscle = self._muscle
        if POTENTIAL in self._meshes:
            self._meshes[POTENTIAL].write(POTENTIAL, self._points[POTENTIAL].take(muscle.potential))
        if any(self._is_sent(t, window) for window in self._activation_windows):
            with self._stopwatch("mapping"):
                self._vector.array[:] = muscle.homogenised(muscle.membranes.stress())
            self._meshes[ACTIVATION].write(ACTIVATION, self._points[ACTIVATION].take(self._vector))

    def _is_sent(self, t: float, window: float | None) -> bool:
        """Without substeps, only what is written at a window's end travels."""
        return (
            window is None
            or math.isclose(t, min(round(t / window) * window, self._end))
            or math.isclose(t, self._end)
        )
