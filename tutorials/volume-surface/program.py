"""The time loops: of one system, and of the two participants."""

import math
from contextlib import ExitStack

import numpy as np
from dolfinx.io import VTKFile
from hierarchy import Hierarchy
from solvers import INITIAL, Model

from myocouple.program import Session, SettingError, TableWriter, equal_steps

PARTS = {"Solver": "both", "Volume": "volume", "Surface": "surface"}


def run(session: Session) -> None:
    settings, masses = session.settings, []
    with ExitStack() as stack:
        coupling = stack.enter_context(session.couple()) if session.case.coupling else None
        hierarchy = Hierarchy((session.name == "Surface" and settings.surface) or settings.body, session.comm)
        model, folder = Model(hierarchy, settings, PARTS[session.name]), session.results.path("fields")
        names = ["volume" if species is model.volume else "surface" for species in model.species]
        files = [stack.enter_context(VTKFile(session.comm, folder / f"{name}.pvd", "w")) for name in names]

        def output(t: float) -> None:
            masses.append([t, *(species.mass() for species in model.species)])
            for file, species in zip(files, model.species, strict=True):
                file.write_function(species.now, t)
            session.report_progress(t)

        for species in model.species:
            species.now.interpolate(INITIAL[species.now.name])
        output(0.0)
        if coupling is None:
            if math.isinf(session.case.end):
                raise SettingError("time.end", "the run has no end.\nSet it.")
            session.start_stepping()
            for _, dt, end in equal_steps(0, session.case.end, settings.step):
                session.time = end
                model.step(dt)
                output(end)
        else:
            is_volume, own = session.name == "Volume", model.species[0]
            where = {"facets": hierarchy.facets} if is_volume else {}
            mesh = coupling.add_mesh(f"{session.name}-Mesh", own.space, **where)
            coupling.checkpoint(own.now)
            if coupling.requires_initial_data():
                mesh.write("Bound", own.now)
            coupling.initialize()
            session.start_stepping(coupling)
            while coupling.ongoing:
                step = coupling.begin_step(settings.step)
                session.time = step.end
                if is_volume:
                    mesh.read("Bound", model.partner)
                    model.step(step.dt)
                    mesh.write_load("Binding", model.outflow())
                else:
                    model.load.array[:] = 0
                    mesh.add_load("Binding", model.load)
                    model.step(step.dt)
                    mesh.write("Bound", own.now)
                coupling.advance()
                if coupling.window_complete:
                    output(coupling.time)
    balance = mass_balance(session, names, np.array(masses)) if session.is_root else {}
    session.finish({"gmres_iterations": float(np.mean(model.iterations))}, balance)


def mass_balance(session: Session, names: list[str], masses: np.ndarray) -> dict[str, float]:
    """Write this participant's masses. Whoever finds both files there adds them up."""
    paths = {name: session.results.path(f"mass-{name}.csv") for name in ("volume", "surface")}
    with session.results.exclusively():
        for column, name in enumerate(names, 1):
            table = TableWriter(paths[name], ["time", "mass"])
            for row in masses[:, [0, column]]:
                table.write(row)
            table.close()
        if not all(path.exists() for path in paths.values()):
            return {}
        total = sum(np.loadtxt(path, delimiter=",", skiprows=1)[:, 1] for path in paths.values())
    return {"mass": total[0], "relative_mass_drift": np.abs(total / total[0] - 1).max()}
