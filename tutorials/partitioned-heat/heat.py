"""One half of a heated plate. Start it in a folder with a precice-adapter-config.json.

The solution 1 + x^2 + 3 y^2 + 1.2 t lies in the space of quadratic elements, so all error is the coupling's.
"""

from collections.abc import Callable

from mpi4py import MPI

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem

from adapter.dolfinx import CoupledSolver, Step

DT = 0.1


def exact(x: np.ndarray, t: float) -> np.ndarray:
    return 1 + x[0] ** 2 + 3 * x[1] ** 2 + 1.2 * t


def on_interface(x: np.ndarray) -> np.ndarray:
    return np.isclose(x[0], 1)


class Plate:
    """u_t = lap(u) + f on [left, left + 1] x [0, 1], by backward Euler."""

    def __init__(self, left: float, cells: list[int], takes_flux: bool) -> None:
        mesh = dolfinx.mesh.create_rectangle(MPI.COMM_WORLD, [[left, 0], [left + 1, 1]], cells)
        self.V = V = fem.functionspace(mesh, ("Lagrange", 2))
        self.u, self.old, self.boundary, self.flux = (fem.Function(V) for _ in range(4))
        self.x = x = V.tabulate_dof_coordinates().T
        self.u.x.array[:] = exact(x, 0)
        self.outer = np.isclose(x[0], 0) | np.isclose(x[0], 2) | np.isclose(x[1], 0) | np.isclose(x[1], 1)
        fixed = np.flatnonzero(self.outer | (on_interface(x) & (not takes_flux))).astype(np.int32)

        self.dt = dt = fem.Constant(mesh, DT)
        u, v, f = ufl.TrialFunction(V), ufl.TestFunction(V), 1.2 - 8
        a = (u / dt * v + ufl.dot(ufl.grad(u), ufl.grad(v))) * ufl.dx
        L = (self.old / dt + f) * v * ufl.dx + self.flux * v * ufl.ds
        self.problem = LinearProblem(
            a,
            L,
            u=self.u,
            bcs=[fem.dirichletbc(self.boundary, fixed)],
            petsc_options_prefix="heat_",
            petsc_options={"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"},
        )

    def step(self, step: Step) -> None:
        self.dt.value, self.old.x.array[:] = step.dt, self.u.x.array
        self.boundary.x.array[self.outer] = exact(self.x, step.end)[self.outer]
        self.problem.solve()

    def error(self, t: float) -> float:
        return MPI.COMM_WORLD.allreduce(np.abs(self.u.x.array - exact(self.x, t)).max(initial=0), MPI.MAX)


def couple(coupling: CoupledSolver, output: Callable[[Plate, float], None]) -> None:
    """All that the coupling adds to the solver."""
    plate = Plate(**coupling.settings["plate"], takes_flux=coupling.name == "Neumann")
    fields = {"u": plate.u, "boundary": plate.boundary, "flux": plate.flux}
    coupling.bind(plate.V, fields, locations={"interface": on_interface})
    coupling.checkpoint(plate.u)
    coupling.run(plate.step, DT, output=lambda t: output(plate, t))


def print_error(plate: Plate, t: float) -> None:
    error = plate.error(t)
    if MPI.COMM_WORLD.rank == 0:
        print(f"t = {t:g}: the largest error is {error:.1e}")


if __name__ == "__main__":
    with CoupledSolver("precice-adapter-config.json") as coupling:
        couple(coupling, print_error)
