"""Stimulation of the fibres at their neuromuscular junctions, at each firing."""

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.numerics.distributed_mesh import DistributedLines
from participants.common.settings.sections.motor_units import StimulusSettings
from participants.electrophysiology.motor_units.pool import Pool
from participants.electrophysiology.multidomain.compartments import CompartmentLayout

_WEAKEST = 1e-9


class Stimulus:
    """Whether a method returns None is the same on every rank."""

    def __init__(
        self,
        domain: DistributedLines,
        pool: Pool,
        layout: CompartmentLayout,
        trains: list[Floats],
        settings: StimulusSettings,
    ) -> None:
        self._settings, self._entries = settings, len(layout.nodes)
        times = np.concatenate(trains)
        order = np.argsort(times, kind="stable")
        self._times = times[order]
        self.units = np.repeat(np.arange(len(trains)), [len(train) for train in trains])[order]
        """(firings,) the unit of each firing, in the order of time."""
        self.applied = np.full(len(times), np.nan)
        """(firings,) when each one took effect, in ms; NaN if it has not yet."""

        self._sites = []
        for unit in range(len(pool)):
            entries = layout.of_unit(unit)
            line, layer = np.divmod(domain.nodes[layout.nodes[entries]], domain.line_mesh.layers)
            profile = settings.strength(
                domain.line_mesh.arc_lengths[line, layer] - pool.junctions[unit, line]
            )
            site = np.flatnonzero(profile > _WEAKEST)
            self._sites.append((entries.start + site, profile[site]))

    def is_due(self, t: float, dt: float) -> bool:
        """Whether a firing begins that is nearest to the start of this step, or before it."""
        return len(self._due(t, dt)) > 0

    def _due(self, t: float, dt: float) -> Indices:
        return np.flatnonzero(np.isnan(self.applied) & (self._times < t + dt / 2))

    def jump(self, t: float, dt: float, voltage: Floats) -> Floats | None:
        """The rise of the voltage at the start of a step, from the firings that are nearest to it."""
        if self._settings.kind != "voltage":
            return None
        if not len(due := self._due(t, dt)):
            return None
        self.applied[due] = t
        jump = np.zeros(self._entries)
        for unit in np.unique(self.units[due]):
            site, profile = self._sites[unit]
            jump[site] = profile * np.maximum(self._settings.voltage - voltage[site], 0)
        return jump

    def current(self, t: float, dt: float) -> Floats | None:
        """The mean stimulus current over a step, in uA/cm2."""
        if self._settings.kind != "current":
            return None
        overlap = np.minimum(self._times + self._settings.duration, t + dt) - np.maximum(self._times, t)
        if not len(due := np.flatnonzero(overlap > 0)):
            return None
        self.applied[due] = self._times[due]
        current = np.zeros(self._entries)
        for firing in due:
            site, profile = self._sites[self.units[firing]]
            current[site] += self._settings.current * overlap[firing] / dt * profile
        return current
