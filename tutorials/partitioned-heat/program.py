"""Runs heat.py under `myocouple run`, which keeps its results."""

from dolfinx.io import VTKFile
from heat import Plate, couple

from adapter.dolfinx import CoupledSolver
from myocouple.program import Session


def run(session: Session) -> None:
    file = session.case.folder / f"{session.name.lower()}-dolfinx" / "precice-adapter-config.json"
    errors = []

    def output(plate: Plate, t: float) -> None:
        errors.append(plate.error(t))
        plate.u.name = "Temperature"
        fields.write_function(plate.u, t)
        session.report_progress(t)

    with (
        CoupledSolver(file, configuration=session.configuration, **session.coupling_options) as coupling,
        VTKFile(session.comm, session.results.path("fields") / f"{session.name}.pvd", "w") as fields,
    ):
        session.start_stepping(coupling)
        couple(coupling, output)
    session.finish({"max_error": max(errors, default=0.0)})
