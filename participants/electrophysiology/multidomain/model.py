"""The multidomain equations of a muscle, with or without its fat in the same system."""

import math
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from adapter.arrays import Floats
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.model import Anatomy, Shape
from participants.common.errors import SolverError
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.membrane import MembraneModel, Membranes
from participants.electrophysiology.motor_units.pool import pool_on_lines
from participants.electrophysiology.motor_units.twitches import with_twitch_times
from participants.electrophysiology.multidomain.calm import CalmMembranes
from participants.electrophysiology.multidomain.in_limb import InLimb
from participants.electrophysiology.multidomain.likeness import Likeness
from participants.electrophysiology.multidomain.on_lines import OnLines
from participants.electrophysiology.multidomain.stimulus import Stimulus

_WEAK = 0.08
"""A unit's own field acts on it by its relative factor. Up to this one, which was tuned, a potential that is
extrapolated through a stride changes the EMG by about 1%."""


class Multidomain:
    """Steps by Strang splitting: explicit diffusion over (1 - theta) dt, the membranes over dt, and implicit
    diffusion over theta dt. Voltage and potential then both belong to the step's end.

    A step is `begin_step`, `solve` once or again and again with other currents, and `end_step`. A stride
    is some calls of `pass_step` and then a step. All methods are collective.
    """

    def __init__(
        self,
        anatomy: Anatomy,
        settings: Settings,
        trains: list[Floats],
        comm: MPI.Intracomm,
        with_fat: bool = True,
        stopwatch: Stopwatch | None = None,
        with_likeness: bool = False,
    ) -> None:
        """A muscle without its fat may carry a likeness of it."""
        self._theta, self.stopwatch = settings.numerics.theta, stopwatch or Stopwatch()
        self.model = MembraneModel(with_twitch_times(settings.membrane, settings.units))
        self.pool = pool_on_lines(anatomy, settings.units)
        kind: Any = OnLines if isinstance(anatomy, LayeredAnatomy) else InLimb
        self.tissue: OnLines | InLimb = kind(anatomy, settings, self.pool, comm, with_fat)
        self.domain, self.conductor, self.layout = (
            self.tissue.domain,
            self.tissue.conductor,
            self.tissue.layout,
        )
        """The nodes of the fibres, those of the potential, and the membranes among the first."""
        self.membranes = Membranes(self.model, self.layout.sizes, self.pool.cm)
        self.stimulus = Stimulus(self.domain, self.pool, self.layout, trains, settings.stimulus)
        self.likeness = Likeness(anatomy, self.conductor) if with_likeness else None
        self.scheme = self.tissue.assemble(self.stopwatch, self.likeness)
        self._calm = CalmMembranes(self.membranes, self.domain.line_mesh)
        self._may_wait = self.tissue.on_cables and settings.membrane.substeps == "auto"
        is_weak = self.pool.factors.max() <= _WEAK and settings.numerics.sweeps == 1
        self._extrapolates = is_weak and self.tissue.has_smooth_potential
        self.set_step(settings.time.step)

        system, self._own = self.likeness or self.conductor, slice(len(self.conductor.nodes))
        self._potential, self._trend, self._start, self._current, self._gauge = (
            system.vector() for _ in range(5)
        )
        self.potential = PETSc.Vec().createWithArray(
            self._potential.array[self._own], (len(self.conductor.nodes), None), comm=comm
        )
        """phi_e in the muscle and phi_b in the fat, in mV. It is a view that leaves out the likeness."""
        self._gauge.array[self._own] = self.tissue.gauge
        self._change, self._guessed_steps = np.zeros(len(self.layout.nodes)), 0
        self.defect = np.zeros((2, len(self.conductor.nodes)))
        """The current in uA that enters from the fat, less that from its likeness; and its change in a ms."""

    @property
    def state(self) -> list[np.ndarray]:
        """The arrays that determine the next stride, to be saved and restored in place."""
        vectors = self._potential.array, self._trend.array
        return [self.membranes.state, self._change, self.stimulus.applied, *vectors, self.defect]

    def begin_step(self, t: float, dt: float, ends_stride: bool = True) -> None:
        """Stimulate, advance the membranes, and prepare the diffusion."""
        if not math.isclose(dt, self.dt, rel_tol=1e-7):
            self._change *= dt / self.dt
            self._trend.scale(dt / self.dt)
            self.set_step(dt)
        voltage = self.membranes.voltage
        finite = self._calm.catch_up(t) if self.stimulus.is_due(t, dt) else True
        if (jump := self.stimulus.jump(t, dt, voltage)) is not None:
            self.raise_voltage(jump)
        with self.stopwatch("compartments"):
            voltage += self._change if self._theta == 0.5 else (1 / self._theta - 1) * self._change
        with self.stopwatch("membrane"):
            finite &= self._calm.step(t, dt, self.stimulus.current(t, dt), self._may_wait and not ends_stride)
        if not self.domain.comm.allreduce(finite, MPI.LAND):
            raise SolverError(
                "A membrane voltage is no longer finite.\nShorten time.step, or raise membrane.substeps."
            )
        self._potential.copy(self._start)
        self._potential.axpy(1.0, self._trend)
        self.scheme.begin(voltage, self._change, self._potential)

    def solve(self, current: Floats | None = None) -> None:
        """Find the potential at the step's end, given the nodal current in uA that enters the tissue."""
        if current is not None:
            # The tissue is insulated, so a net current, left by a mapping or a relaxation, has nowhere to go.
            net = self.domain.comm.allreduce(current.sum())
            self._current.array[self._own] = current - net / self.potential.size
        self.scheme.solve(self.membranes.voltage, self._change, self._potential, self._current)
        self._potential.shift(-self._gauge.dot(self._potential))

    def end_step(self) -> None:
        """Accept the last potential."""
        with self.stopwatch("compartments"):
            self.membranes.voltage[:] += self._change
            share, self._guessed_steps = 1 / (self._guessed_steps + 1), 0
            self._trend.scale(1 - share)
            self._trend.maxpy([share, -share], [self._potential, self._start])

    def step(self, t: float, dt: float) -> None:
        """A whole step of insulated tissue."""
        self.begin_step(t, dt)
        self.solve()
        self.end_step()

    def pass_step(self, t: float, dt: float, current: Floats | None = None) -> None:
        """A step whose result nobody reads. Calm membranes wait, and a smooth potential is extrapolated."""
        self.begin_step(t, dt, ends_stride=False)
        if self._extrapolates:
            with self.stopwatch("compartments"):
                self.membranes.voltage[:] += self._change
            self._guessed_steps += 1
        else:
            self.solve(current)
            self.end_step()

    def extrapolate_defect(self, dt: float) -> Floats:
        self.defect[0] += dt * self.defect[1]
        return np.asarray(self.defect[0])

    def correct_defect(self, current: Floats, window: float) -> None:
        """The fat has answered the present potential with this `current`, a `window` after its last one."""
        assert self.likeness is not None
        error = current + self.likeness.outflow(self._potential) - self.defect[0]
        self.defect += [error, error / window]

    def raise_voltage(self, jump: Floats) -> None:
        """Add to the voltage between two steps, with the potential and the diffusion that the jump causes."""
        change, potential, no_current = np.zeros_like(jump), self._start, self._current
        potential.zeroEntries()
        no_current.zeroEntries()
        for _ in range(2):  # the first pass stands in for the guess that a step extrapolates
            self.scheme.begin(jump, change, potential)
            self.scheme.solve(jump, change, potential, no_current)
        self.membranes.voltage[:] += jump
        self._change += change
        self._potential.axpy(1.0, potential)
        self._potential.shift(-self._gauge.dot(self._potential))

    def move(self, shape: Shape) -> None:
        """Call it between two steps."""
        if self.likeness:
            self.likeness.move(shape)
        self.membranes.stretch[:] = self.tissue.move(shape)[self.domain.nodes[self.layout.nodes]]
        self.scheme = self.tissue.assemble(self.stopwatch, self.likeness, self.scheme.solver)
        self.set_step(self.dt)

    def homogenised(self, values: Floats) -> Floats:
        """(local nodes,) the sum over the units of f_k times their `values`."""
        return np.bincount(self.layout.nodes, self.layout.factors * values, len(self.domain.nodes))

    def set_step(self, dt: float) -> None:
        """Prepare for steps of this length. `state` must belong to it."""
        self.dt = dt
        self.scheme.set_step(self._theta * dt)
