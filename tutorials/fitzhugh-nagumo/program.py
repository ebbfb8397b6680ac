"""Runs each simulation of case.toml, and writes its fields and a picture."""

import logging
from collections.abc import Callable

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from matplotlib.figure import Figure
from settings import Run

from myocouple.program import Interval, Session, SettingError, equal_steps, load_mesh
from participants.electrophysiology.monodomain import Monodomain, rest_state

log = logging.getLogger("myocouple.tutorial")


def run(session: Session) -> None:
    session.start_stepping()
    summary: dict[str, object] = {}
    for name in ("demo", "front", "spiral"):
        if settings := getattr(session.settings, name):
            try:
                summary |= simulate(session, name, settings)
            except SettingError as error:
                raise SettingError(f"{name}.{error.key}", str(error).partition(": ")[2]) from None
    session.finish(shared=summary)


def simulate(session: Session, name: str, settings: Run) -> dict[str, object]:
    if settings.mesh:
        mesh = load_mesh(settings.mesh, session.comm)
    else:
        cell = dolfinx.mesh.CellType.quadrilateral
        mesh = dolfinx.mesh.create_rectangle(session.comm, [[0, 0], settings.size], settings.cells, cell)
    angle = np.radians(settings.fibre_angle)
    model = Monodomain(mesh, settings, [np.cos(angle), np.sin(angle), 0][: mesh.geometry.dim])
    model.set(initial(settings, "u"), initial(settings, "c"))
    u, c = (
        fem.Function(fem.functionspace(mesh, ("Lagrange", min(settings.degree, 2))), name=n) for n in "uc"
    )
    integral, samples = fem.form(model.solution[0] * ufl.dx), []
    frames, progress = Interval(settings.field_interval), Interval(settings.end / 4)

    with dolfinx.io.VTKFile(session.comm, session.results.path("fields") / f"{name}.pvd", "w") as file:
        for start, dt, session.time in equal_steps(0, settings.end, settings.step):
            if start == 0 and settings.field_interval:
                model.copy_to(u, c)
                file.write_function([u, c], 0.0)
            model.stepper.advance(dt)
            if name == "front" and start >= settings.end / 2:
                samples.append((session.time, session.comm.allreduce(fem.assemble_scalar(integral))))
            if frames.passed(session.time):
                model.copy_to(u, c)
                file.write_function([u, c], session.time)
            if progress.passed(session.time):
                log.info("t = %g of %g in %s", session.time, settings.end, name)
    model.copy_to(u, c)
    x, y, values = gathered(session, u)
    if session.is_root and mesh.geometry.dim == 2:
        draw(x, y, values, f"{name}: u at t = {settings.end:g}").savefig(
            session.results.path(f"{name}.png"), dpi=90
        )
    summary: dict[str, object] = {
        name: {"excited_share": float(np.mean(values > 0)), **model.stepper.statistics}
    }
    if len(samples) > 1:
        # The front turns the value before it into that behind it, over the strip's width.
        jump = values[x.argmin()] - values[x.argmax()]
        summary["front_speed"] = (
            float(np.polyfit(*np.transpose(samples), 1)[0] / (jump * np.ptp(y))) if jump > 1 else None
        )
    return summary


def initial(settings: Run, field: str) -> Callable[[np.ndarray], np.ndarray]:
    def profile(x: np.ndarray) -> np.ndarray:
        values = np.full(x.shape[1], rest_state(settings)["uc".index(field)])
        for patch in (patch for patch in settings.patches if patch.field == field):
            # Rounding keeps a node on a patch's edge on one side of it, whichever cell computed its position.
            lower, upper, at = *np.transpose([patch.x, patch.y])[..., None], x[:2].round(9)
            values[((lower <= at) & (at < upper)).all(axis=0)] = patch.value
        return values

    return profile


def gathered(session: Session, u: fem.Function) -> np.ndarray:
    """(3, nodes) x, y and the value."""
    rows = np.column_stack((u.function_space.tabulate_dof_coordinates()[:, :2], u.x.array))
    return np.concatenate(session.comm.allgather(rows[: u.function_space.dofmap.index_map.size_local])).T


def draw(x: np.ndarray, y: np.ndarray, values: np.ndarray, title: str) -> Figure:
    figure = Figure(figsize=(5, 4), layout="constrained")
    axes = figure.subplots(subplot_kw={"title": title, "xlabel": "x", "ylabel": "y"})
    figure.colorbar(axes.tripcolor(x, y, values, shading="gouraud", cmap="RdBu_r", vmin=-2.2, vmax=2.2))
    return figure
