"""The electrophysiology as a program: alone, or coupled to the fat and the mechanics."""

import logging
import math
from contextlib import nullcontext
from functools import partial

from adapter.dolfinx import Adapter
from participants.common.anatomy.choice import open_case_anatomy
from participants.common.anatomy.model import Anatomy
from participants.common.errors import SettingError
from participants.common.run.motion import MeshMotion
from participants.common.run.session import Session
from participants.common.run.stepping import equal_steps, steps_in_stride
from participants.common.settings.case import FAT, MECHANICS
from participants.common.settings.commands import setting_warnings
from participants.electrophysiology.coupling import MuscleCoupling
from participants.electrophysiology.mesh_checks import mesh_warnings
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.motor_units.pool import pool_on_lines
from participants.electrophysiology.multidomain.model import Multidomain
from participants.electrophysiology.output import OutputWriter
from participants.electrophysiology.resources import Resources
from participants.electrophysiology.restart import keep_muscle

log = logging.getLogger(__name__)


def run(session: Session) -> None:
    with session.couple() if session.case.coupling else nullcontext() as coupling:
        anatomy, muscle = _build(session)
        keep_muscle(session.restart, muscle)
        output = OutputWriter(session, anatomy, muscle)
        facts: dict[str, object] = {}
        if coupling:
            exchange = MuscleCoupling(session, muscle, coupling)
            motion = MeshMotion(session, coupling, anatomy, muscle, output.signals)
            _step_coupled(session, muscle, output, coupling, exchange, motion)
            facts["largest_net_current"] = exchange.largest_net_current
        else:
            _step_alone(session, muscle, output)
    facts |= {
        "nodes": muscle.potential.size,
        "membranes": session.comm.allreduce(len(muscle.layout.nodes)),
        "compartments": "cables" if muscle.tissue.on_cables else "elements",
        "solver": muscle.scheme.solver.statistics(),
    }
    session.finish(facts, {"units": output.close()})


def _build(session: Session) -> tuple[Anatomy, Multidomain]:
    settings, case = session.settings, session.case
    for warning in setting_warnings(settings, "run"):
        log.warning("%s", warning)
    resources = Resources(case, session.results.folder, session.comm.size, session.start)
    channels = settings.electrodes.rows * settings.electrodes.columns * (not settings.electrodes.positions)
    anatomy = open_case_anatomy(case, partial(resources.check, channels=channels))
    log.info("%s", "\n".join(anatomy.describe()))
    resources.check(nodes := anatomy.cost_of_node * len(anatomy.points), channels=channels)
    is_force = settings.firing.drive_is == "force"
    sizes = pool_on_lines(anatomy, settings.units).sizes(anatomy.muscle) if is_force else None
    trains = firing_times(settings.firing, settings.units, case.end, sizes)
    with_fat = FAT not in case.participants
    with_likeness = case.single_pass is not None and not session.is_solo
    muscle = Multidomain(anatomy, settings, trains, session.comm, with_fat, session.stopwatch, with_likeness)
    resources.check(nodes, muscle.pool.factors.nnz, len(muscle.model.state_names), channels)
    for warning in mesh_warnings(anatomy, muscle.pool, settings):
        log.warning("%s", warning)
    if MECHANICS in case.participants and not muscle.model.has_stress:
        raise SettingError(
            "membrane.model",
            f"it gives no active stress for {MECHANICS}.\n"
            'Name its variable in membrane.stress, or use "hodgkin-huxley-razumova".',
        )
    if MECHANICS in case.participants and muscle.model.uses_stretch and settings.mechanics.force_length:
        raise SettingError(
            "membrane.stretch",
            "the membrane model and the mechanics would both apply a force-length relation.\n"
            "Set mechanics.force_length = false, or remove this key.",
        )
    return anatomy, muscle


def _step_alone(session: Session, muscle: Multidomain, output: OutputWriter) -> None:
    session.start_stepping(None)
    stride = steps_in_stride(session.case) if muscle.tissue.has_smooth_potential else 1
    for start, dt, end in equal_steps(session.start, session.case.end, session.settings.time.step):
        session.time = end
        if round(end / dt) % stride and not math.isclose(end, session.case.end):
            muscle.pass_step(start, dt)
            output.watch(end)
            continue
        muscle.step(start, dt)
        output.sample(end)
        output.commit(end)
        session.restart.save_if_due(end)


def _step_coupled(
    session: Session,
    muscle: Multidomain,
    output: OutputWriter,
    coupling: Adapter,
    exchange: MuscleCoupling,
    motion: MeshMotion,
) -> None:
    # A window of one stride repeats only the potential. A longer one goes back to its start.
    if exchange.subcycles:
        coupling.checkpoint(*muscle.state)
    coupling.initialize()
    motion.follow(session.start)
    session.start_stepping(coupling)
    while coupling.ongoing:
        step = coupling.begin_step(exchange.stride)
        session.time, current = step.end, exchange.entering_current(step)
        if exchange.subcycles or step.iteration == 1:
            *passed, (last, dt, _) = equal_steps(0.0, step.dt, session.settings.time.step)
            for start, _, end in passed:
                muscle.pass_step(step.start + start, dt, current)
                output.watch(step.start + end)
            muscle.begin_step(step.start + last, dt)
        muscle.solve(current)
        exchange.write(step.end)
        if exchange.subcycles:
            muscle.end_step()
            output.sample(step.end)
        coupling.advance()
        if exchange.is_implicit and step.ends_window and not coupling.window_complete:
            if exchange.subcycles:
                output.discard()
            continue
        if not exchange.subcycles:
            muscle.end_step()
            output.sample(step.end)
        if coupling.window_complete:
            exchange.accept(step)
        if coupling.window_complete or not exchange.subcycles:
            output.commit(step.end)
            motion.follow(step.end)
            coupling.save_if_due()
