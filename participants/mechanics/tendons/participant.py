"""A tendon as a program. It takes the muscle's traction and returns the displacement of their junction."""

from participants.common.run.session import Session
from participants.common.settings.case import DISPLACEMENT, TRACTION
from participants.mechanics.output import OutputWriter
from participants.mechanics.participant import activation_lags
from participants.mechanics.tendons.layout import TendonLayout
from participants.mechanics.tendons.model import TendonMesh


def run(session: Session) -> None:
    with session.couple() as coupling:
        layout = TendonLayout(session.case)
        (tendon,) = (tendon for tendon in layout.tendons if tendon.name == session.name)
        mesh = TendonMesh(tendon, layout.shapes[tendon.name], session.settings.mechanics, session.comm)
        model, lags = mesh.model, activation_lags(session)
        model.span = layout.span
        # It has no activation, and the quadrature points of neighbouring tetrahedra coincide.
        inert = model.activation.function_space
        coupling.keep(*(item for item in model.state if getattr(item, "function_space", None) is not inert))
        session.time = session.start
        newton_iterations = 0 if session.start else mesh.solve(0.0)  # the prestretch
        output = OutputWriter(session, mesh, f"force-{session.name}.csv", has_length=True)
        space = model.displacement.function_space
        meshes = session.add_meshes(coupling, [TRACTION, DISPLACEMENT], space, facets=mesh.junction)
        if coupling.requires_initial_data():
            meshes[DISPLACEMENT].write(DISPLACEMENT, model.displacement)
        coupling.checkpoint(*model.state)
        coupling.initialize()
        session.start_stepping(coupling)
        while coupling.ongoing:
            step = coupling.begin_step()
            session.time = t = step.start if lags else step.end
            meshes[TRACTION].read(TRACTION, mesh.traction)
            with session.stopwatch("equilibrium"):
                newton_iterations += mesh.solve(t)
            meshes[DISPLACEMENT].write(DISPLACEMENT, model.displacement)
            coupling.advance()
            if coupling.window_complete:
                output.write(t)
                coupling.save_if_due()
    output.close()
    session.finish({"cells": len(mesh.picture.cells), "newton_iterations": newton_iterations})
