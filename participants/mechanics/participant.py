"""The mechanics as a program. It follows the activation and reports the tendon force."""

from adapter.dolfinx import Adapter
from adapter.dolfinx.checkpoint import points_of
from participants.common.run.session import Session
from participants.common.settings.case import ACTIVATION, DISPLACEMENT, MECHANICS
from participants.common.settings.tendons import tendons_of
from participants.mechanics.hyperelastic_model import HyperelasticModel
from participants.mechanics.mesh import open_mesh
from participants.mechanics.output import OutputWriter
from participants.mechanics.tendons.junctions import Junctions
from participants.mechanics.tendons.layout import TendonLayout


def run(session: Session) -> None:
    with session.couple() as coupling:
        case, settings = session.case, session.settings.mechanics
        mesh = open_mesh(case, session.comm)
        model, lags = mesh.model, activation_lags(session)
        _keep_model(session, coupling, model)
        junctions = Junctions(TendonLayout(case), model, coupling) if tendons_of(case) else None
        session.time = session.start
        newton_iterations = 0 if session.start else model.solve()  # the prestretch, or the first load
        has_length = bool(settings.load is not False or settings.stretch or junctions)
        output = OutputWriter(session, mesh, "force.csv", has_length=has_length)
        volume = session.add_meshes(
            coupling, [ACTIVATION], mesh.activation.function_space, cells=mesh.muscle_cells
        )
        moving = case.mesh_of(MECHANICS, DISPLACEMENT, writes=True)
        nodes = coupling.add_mesh(moving, model.displacement.function_space) if moving else None

        def follow_activation(t: float) -> int:
            session.time = t
            volume[ACTIVATION].read(ACTIVATION, mesh.activation)
            mesh.activate()
            if junctions:
                junctions.read()
            with session.stopwatch("equilibrium"):
                return model.solve(t)

        def write() -> None:
            if nodes:
                nodes.write(DISPLACEMENT, model.displacement)
            if junctions:
                junctions.write()

        if coupling.requires_initial_data():
            write()
        coupling.checkpoint(*model.state)
        coupling.initialize()
        session.start_stepping(coupling)
        while coupling.ongoing:
            step = coupling.begin_step()
            t = step.start if lags else step.end
            newton_iterations += follow_activation(t)
            write()
            coupling.advance()
            if coupling.window_complete:
                mesh.check()
                output.write(t)
                coupling.save_if_due()
        if lags and not junctions:  # the tendons could not answer this last activation
            newton_iterations += follow_activation(coupling.time)
            output.write(coupling.time)
    output.close()
    session.finish({"cells": mesh.cells, "newton_iterations": newton_iterations})


def _keep_model(session: Session, coupling: Adapter, model: HyperelasticModel) -> None:
    """Add its state to the saves. Those of format 1 may lack the named part."""
    named = model.named_state
    coupling.keep(*model.state[: -len(named)])
    for name, function in named.items():
        session.restart.keep(name, function.x.array, points_of(function), optional=True)


def activation_lags(session: Session) -> bool:
    """Whether a window's activation is that of its start. The force is then dated to the start as well."""
    assert session.case.coupling is not None
    return not session.is_solo and any(
        not scheme.is_implicit and not (scheme.is_serial and scheme.controller == MECHANICS)
        for scheme in session.case.coupling.schemes_of(MECHANICS)
        if any(exchange.field.data == ACTIVATION for exchange in scheme.exchanges)
    )
