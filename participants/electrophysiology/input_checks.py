"""Reads all input files of a muscle's case as a run would, without DOLFINx or MPI."""

from dataclasses import dataclass

import numpy as np

from participants.common.anatomy.choice import open_case_anatomy
from participants.common.anatomy.electrodes.placing import place_electrodes, require_over_passive_tissue
from participants.common.anatomy.model import Anatomy
from participants.common.anatomy.probes import outside_territory, probe_points
from participants.common.settings.case import FAT, MECHANICS, Case
from participants.common.settings.commands import setting_warnings
from participants.electrophysiology.membrane import MembraneModel
from participants.electrophysiology.mesh_checks import mesh_warnings
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.motor_units.pool import Pool, pool_on_lines
from participants.electrophysiology.resources import Resources


@dataclass(frozen=True, eq=False)
class CheckedInputs:
    anatomy: Anatomy
    pool: Pool
    sizes: str
    """Sentences on the run, and on what it needs."""
    warnings: list[str]


def check_inputs(case: Case) -> CheckedInputs:
    """Raises as the run would."""
    settings = case.settings
    resources = Resources(case, case.folder)
    anatomy = open_case_anatomy(case, resources.check)
    pool = pool_on_lines(anatomy, settings.units)
    firings = sum(
        map(len, firing_times(settings.firing, settings.units, case.end, pool.sizes(anatomy.muscle)))
    )
    channels = place_electrodes(anatomy, settings.electrodes)
    if FAT in case.participants:
        require_over_passive_tissue(anatomy, channels)
    warnings = [*setting_warnings(settings, "run"), *mesh_warnings(anatomy, pool, settings)]
    for index, probe in enumerate(settings.probes):
        terms = probe_points(anatomy, index, probe)
        if probe.unit is not None:
            # On elements a unit reaches one cell beyond its territory, so only the run can refuse.
            factor = pool.factor(probe.unit, len(anatomy.muscle.points))
            if not all(np.isin(weights.indices, np.flatnonzero(factor)).any() for _, weights in terms):
                warnings.append(f"probes.{index}.at: {outside_territory(anatomy, probe, factor)}")
    model = MembraneModel(settings.membrane)
    nodes, states = len(anatomy.points), len(model.state_names)
    sizes = (
        f"A run has {len(anatomy.muscle.lines)} lines of fibres, {nodes:,} nodes, {len(pool)} units, "
        f"{states} membrane states, {firings} firings in {case.end:g} ms, {len(channels.names)} channels."
    )
    if MECHANICS in case.participants and (solid := anatomy.solid(settings.mechanics.cells)):
        sizes += f"\n{solid.describe(settings.mechanics.moved_bones)}"
    needs = resources.check(anatomy.cost_of_node * nodes, pool.factors.nnz, states, len(channels.names))
    return CheckedInputs(anatomy, pool, f"{sizes}\n{needs}", warnings)
