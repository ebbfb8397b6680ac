"""Output of the electrophysiology: EMG, probes, firings and fields."""

import logging
from typing import Any

import numpy as np
from scipy import sparse

from adapter.arrays import Floats
from participants.common.anatomy.model import Anatomy
from participants.common.anatomy.probes import outside_territory, probe_points
from participants.common.errors import SettingError
from participants.common.run.output.fields import FieldWriter, PotentialWriter
from participants.common.run.output.signals import SignalWriter
from participants.common.run.session import Session
from participants.common.settings.tables import TableWriter
from participants.electrophysiology.motor_units.preview import units_preview
from participants.electrophysiology.multidomain.model import Multidomain
from participants.electrophysiology.multidomain.propagation import EPHAPTIC, PropagationMonitor

log = logging.getLogger(__name__)


class OutputWriter:
    """Samples after each stride, and writes once the steps are final. All methods are collective."""

    def __init__(self, session: Session, anatomy: Anatomy, muscle: Multidomain) -> None:
        self._session, self._muscle = session, muscle
        self.signals = SignalWriter(session, anatomy, muscle.conductor.nodes)
        self._monitor = PropagationMonitor(muscle, session.start)
        session.restart.keep_object("monitor", self._monitor)
        self._voltage_probes = _voltage_probes(session, anatomy, muscle)
        self._total_factor = muscle.homogenised(np.ones(len(muscle.layout.nodes)))
        self._firings_written = int(np.isfinite(muscle.stimulus.applied).sum())
        if session.is_root:
            self._firings = TableWriter(session.output("firings.csv"), ["unit", "time_ms"])
            session.results.write_preview(anatomy.preview() | units_preview(anatomy.muscle, muscle.pool))
        constants = self._gathered({"relative_factor": self._total_factor}) | {"fibre": muscle.tissue.fibres}
        constants |= self._by_unit("relative_factor", muscle.layout.factors, 0.0)
        # In a limb the membranes lie on fibres of their own, and the potential in tetrahedra.
        self._potential = None
        if muscle.conductor is not muscle.domain:
            self._potential = PotentialWriter(session, "muscle", muscle.conductor, "potential field")
            if session.is_root and session.settings.output.field_interval:
                anatomy.write_tissues(session.results.path("fields/anatomy"))
        self._fields = FieldWriter(
            session, "fibres" if self._potential else "muscle", muscle.domain.line_mesh, constants
        )
        self.sample(session.start)
        self.commit(session.start)

    def sample(self, t: float) -> None:
        with self._session.stopwatch("output"):
            muscle = self._muscle
            self.signals.sample(t, muscle.potential.array_r, self._voltage_probes @ muscle.membranes.voltage)
            self._monitor.sample(t)

    def watch(self, t: float) -> None:
        """After a step within a stride."""
        with self._session.stopwatch("output"):
            self._monitor.sample(t)

    def discard(self) -> None:
        """Forget the samples of a window that is repeated."""
        self.signals.discard()
        self._monitor.discard()

    def commit(self, t: float) -> None:
        """The steps up to `t` are final."""
        with self._session.stopwatch("output"):
            self.signals.commit()
            self._monitor.commit()
            stimulus = self._muscle.stimulus
            while self._session.is_root and self._firings_written < np.isfinite(stimulus.applied).sum():
                self._firings.write(
                    [stimulus.units[self._firings_written], stimulus.applied[self._firings_written]]
                )
                self._firings_written += 1
            if self._fields.is_due(t):
                self._write_fields(t)
        self._session.report_progress(t)

    def close(self) -> list[dict[str, Any]]:
        """Finish the files, warn of faulty propagation, and return a summary of each unit."""
        self.signals.close()
        if self._session.is_root:
            self._firings.close()
        units = self._monitor.unit_summaries()
        for unit, summary in enumerate(units):
            if summary[EPHAPTIC] is not None:
                log.warning(
                    "Unit %d was excited ephaptically at %.1f ms, by the field of other units. "
                    "A larger units.overlap or a smaller units.largest_sum weakens that field.",
                    *(unit, summary[EPHAPTIC]),
                )
            if summary["lost"]:
                log.warning(
                    "The first firing of unit %d did not travel along its fibres. "
                    "Shorten muscle.cell_length, or strengthen the stimulus.",
                    unit,
                )
        return units

    def _write_fields(self, t: float) -> None:
        muscle, rest = self._muscle, self._muscle.model.resting_voltage
        voltage, total = muscle.membranes.voltage, self._total_factor
        mean = np.divide(muscle.homogenised(voltage), total, out=np.full(len(total), rest), where=total > 0)
        if self._potential:
            self._potential.write_potential(t, muscle.potential.array_r)
        fields = self._gathered(
            ({} if self._potential else {"phi_e": muscle.potential.array_r}) | {"Vm": mean}
        )
        fields |= self._by_unit("Vm", voltage, rest)
        if muscle.model.has_stress:
            stress = muscle.membranes.stress()
            fields |= self._gathered({"activation": muscle.homogenised(stress)})
            fields |= self._by_unit("activation", stress, 0.0)
        self._fields.write(t, fields)

    def _gathered(self, fields: dict[str, Floats]) -> dict[str, Floats]:
        return {name: self._muscle.domain.gather(values) for name, values in fields.items()}

    def _by_unit(self, name: str, values: Floats, outside: float) -> dict[str, Floats]:
        muscle, fields = self._muscle, {}
        for unit in range(len(muscle.pool)) if self._session.settings.output.unit_fields else []:
            entries = muscle.layout.of_unit(unit)
            fields[f"{name}_{unit}"] = nodal = np.full(len(muscle.domain.nodes), outside)
            nodal[muscle.layout.nodes[entries]] = values[entries]
        return self._gathered(fields)


def _voltage_probes(session: Session, anatomy: Anatomy, muscle: Multidomain) -> sparse.csr_array:
    """(probes, local compartment entries) weights. The rows of the other probes are empty."""
    matrix = sparse.lil_array((len(session.settings.probes), len(muscle.layout.nodes)))
    for index, probe in enumerate(session.settings.probes):
        if probe.unit is None:
            continue
        entries = muscle.layout.of_unit(probe.unit)
        for sign, weights in probe_points(anatomy, index, probe):
            local = weights.toarray()[0, muscle.domain.nodes[muscle.layout.nodes[entries]]]
            if (total := session.comm.allreduce(local.sum())) == 0:
                factor = muscle.pool.factor(probe.unit, len(anatomy.muscle.points))
                raise SettingError(f"probes.{index}.at", outside_territory(anatomy, probe, factor))
            for entry in np.flatnonzero(local):
                matrix[index, entries.start + entry] += sign * local[entry] / total
    return matrix.tocsr()
