"""The multidomain equations of a muscle, with or without its fat in the same system."""

import math
from typing import Any

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from adapter.arrays import Floats
from participants.common.anatomy.layered.anatomy import LayeredAnatomy
from participants.common.anatomy.model import Anatomy
from participants.common.errors import SolverError
from participants.common.run.stopwatch import Stopwatch
from participants.common.settings.sections.muscle_case import Settings
from participants.electrophysiology.membrane import MembraneModel, Membranes
from participants.electrophysiology.motor_units.pool import pool_on_lines
from participants.electrophysiology.motor_units.twitches import with_twitch_times
from participants.electrophysiology.multidomain.in_limb import InLimb
from participants.electrophysiology.multidomain.on_lines import OnLines
from participants.electrophysiology.multidomain.stimulus import Stimulus


class Multidomain:
    """Steps by Strang splitting: explicit diffusion over (1 - theta) dt, the membranes over dt, and implicit
    diffusion over theta dt. Voltage and potential then both belong to the step's end.

    A step is `begin_step`, `solve` once or again and again with other currents, and `end_step`. All methods
    are collective.
    """

    def __init__(
        self,
        anatomy: Anatomy,
        settings: Settings,
        trains: list[Floats],
        comm: MPI.Intracomm,
        with_fat: bool = True,
        stopwatch: Stopwatch | None = None,
    ) -> None:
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
        self.scheme = self.tissue.assemble(self.stopwatch)
        self.set_step(settings.time.step)

        self.potential = self.conductor.vector()
        """phi_e in the muscle and phi_b in the fat, in mV."""
        self._trend, self._start, self._current, self._gauge = (self.conductor.vector() for _ in range(4))
        self._gauge.array[:] = self.tissue.gauge
        self._change = np.zeros(len(self.layout.nodes))

    @property
    def state(self) -> list[np.ndarray]:
        """The arrays that determine the next step, to be saved and restored in place."""
        vectors = self.potential.array, self._trend.array
        return [self.membranes.state, self._change, self.stimulus.applied, *vectors]

    def begin_step(self, t: float, dt: float) -> None:
        """Stimulate, advance the membranes, and prepare the diffusion."""
        if not math.isclose(dt, self.dt, rel_tol=1e-7):
            self._change *= dt / self.dt
            self._trend.scale(dt / self.dt)
            self.set_step(dt)
        voltage = self.membranes.voltage
        if (jump := self.stimulus.jump(t, dt, voltage)) is not None:
            self.raise_voltage(jump)
        with self.stopwatch("compartments"):
            voltage += self._change if self._theta == 0.5 else (1 / self._theta - 1) * self._change
        with self.stopwatch("membrane"):
            finite = self.membranes.step(t, dt, self.stimulus.current(t, dt))
        if not self.domain.comm.allreduce(finite, MPI.LAND):
            raise SolverError(
                "A membrane voltage is no longer finite.\nShorten time.step, or raise membrane.substeps."
            )
        self.potential.copy(self._start)
        self.potential.axpy(1.0, self._trend)
        self.scheme.begin(voltage, self._change, self.potential)

    def solve(self, current: PETSc.Vec | None = None) -> None:
        """Find the potential at the step's end, given the nodal current in uA that enters the tissue."""
        if current is not None:
            # The tissue is insulated, so a net current, left by a mapping or a relaxation, has nowhere to go.
            current.copy(self._current)
            self._current.shift(-current.sum() / current.size)
        self.scheme.solve(self.membranes.voltage, self._change, self.potential, self._current)
        self.potential.shift(-self._gauge.dot(self.potential))

    def end_step(self) -> None:
        """Accept the last potential."""
        with self.stopwatch("compartments"):
            self.membranes.voltage[:] += self._change
            self._trend.waxpy(-1.0, self._start, self.potential)

    def step(self, t: float, dt: float) -> None:
        """A whole step of insulated tissue."""
        self.begin_step(t, dt)
        self.solve()
        self.end_step()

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
        self.potential.axpy(1.0, potential)
        self.potential.shift(-self._gauge.dot(self.potential))

    def move(self, displacement: Floats) -> None:
        """Between two steps, follow the anatomy's (nodes, 3) displacement from rest."""
        assert isinstance(self.tissue, OnLines)
        self.membranes.stretch[:] = self.tissue.move(displacement)[self.domain.nodes[self.layout.nodes]]
        self.scheme = self.tissue.assemble(self.stopwatch, self.scheme.solver)
        self.set_step(self.dt)

    def homogenised(self, values: Floats) -> Floats:
        """(local nodes,) the sum over the units of f_k times their `values`."""
        return np.bincount(self.layout.nodes, self.layout.factors * values, len(self.domain.nodes))

    def set_step(self, dt: float) -> None:
        """Prepare for steps of this length. `state` must belong to it."""
        self.dt = dt
        self.scheme.set_step(self._theta * dt)
