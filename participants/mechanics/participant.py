"""The mechanics as a program. It follows the activation and reports the tendon force."""

from participants.common.case import ACTIVATION, DISPLACEMENT, MECHANICS
from participants.common.distributed import DistributedBody
from participants.common.fibres import potential_flow
from participants.common.geometry.muscle import MuscleShape
from participants.common.session import Session
from participants.mechanics.recorder import Recorder
from participants.mechanics.solid import Solid


def run(session: Session) -> None:
    with session.couple() as coupling:
        settings = session.settings
        nx, ny, nz = settings.mechanics.cells
        body = MuscleShape(settings.muscle).body((nx, ny, nz), settings.muscle.cell_type)
        domain = DistributedBody(body, session.comm)
        on_lines = settings.muscle.fibres == "mesh-lines"
        fibres = body.tangents.reshape(-1, 3) if on_lines else potential_flow(body, session.comm)
        start, end = (domain.facets_within(nodes) for nodes in body.ends)
        solid = Solid(domain.mesh, domain.function(fibres), (start, end), settings.mechanics)
        coupling.keep(*solid.state)
        recorder, lags = Recorder(session, domain, solid), _activation_lags(session)
        newton_iterations = 0

        volume = session.add_meshes(coupling, [ACTIVATION], solid.activation.function_space)[ACTIVATION]
        nodes = session.add_meshes(coupling, [DISPLACEMENT], solid.displacement.function_space)

        def follow_activation(t: float) -> int:
            session.time = t
            volume.read(ACTIVATION, solid.activation)
            with session.stopwatch("equilibrium"):
                return solid.solve()

        coupling.checkpoint(*solid.state)
        coupling.initialize()
        session.start_stepping(coupling)
        while coupling.ongoing:
            step = coupling.begin_step()
            t = step.start if lags else step.end
            newton_iterations += follow_activation(t)
            if nodes:
                nodes[DISPLACEMENT].write(DISPLACEMENT, solid.displacement)
            coupling.advance()
            if coupling.window_complete:
                recorder.record(t)
                coupling.save_if_due()
        if lags:
            newton_iterations += follow_activation(coupling.time)
            recorder.record(coupling.time)
    recorder.close()
    session.finish({"cells": len(body.cells), "newton_iterations": newton_iterations})


def _activation_lags(session: Session) -> bool:
    """Whether a window's activation is that of its start. The force is then dated to the start as well."""
    assert session.case.coupling is not None
    return not session.is_solo and any(
        not scheme.is_implicit and not (scheme.is_serial and scheme.controller == MECHANICS)
        for scheme in session.case.coupling.schemes
        for exchange in scheme.exchanges
        if exchange.field.data == ACTIVATION
    )
