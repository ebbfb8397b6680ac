"""Backward Euler for the volume, for the surface, and for both in one system."""

from collections.abc import Callable

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from hierarchy import Hierarchy
from petsc4py import PETSc
from settings import Settings
from ufl import dot, grad

from myocouple.program import SolverError


class Species:
    """A concentration on the volume or on the surface, with the terms that involve it alone."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, name: str, diffusion: float, dt: fem.Constant) -> None:
        self.space = fem.functionspace(mesh, ("Lagrange", 1))
        self.now, self.before = fem.Function(self.space, name=name), fem.Function(self.space)
        self.test, self._dx = ufl.TestFunction(self.space), ufl.dx(mesh)
        u, v, d = self.now, self.test, fem.Constant(mesh, float(diffusion))
        self.residual = ((u - self.before) / dt * v + d * dot(grad(u), grad(v))) * self._dx
        self._mass = fem.form(u * self._dx)

    def mass(self) -> float:
        return self.space.mesh.comm.allreduce(fem.assemble_scalar(self._mass))


class Model:
    """`parts` is "volume", "surface" or "both". The volume alone reads `partner`, and the surface `load`."""

    def __init__(self, hierarchy: Hierarchy, settings: Settings, parts: str) -> None:
        self._hierarchy, self._settings, rates = hierarchy, settings.solver, settings.rates
        self._dts = [fem.Constant(mesh, np.nan) for mesh in (hierarchy.volume, hierarchy.surface)]
        self.volume = Species(hierarchy.volume, "L", rates.volume_diffusion, self._dts[0])
        self.surface = Species(hierarchy.surface, "l", rates.surface_diffusion, self._dts[1])
        self.species = {"volume": [self.volume], "surface": [self.surface]}.get(
            parts, [self.volume, self.surface]
        )
        self.partner = fem.Function(self.volume.space)
        """The surface's concentration, at the volume's nodes."""
        self.load = fem.Function(self.surface.space).x
        """What binds at each node of the surface in a unit of time."""
        self.iterations: list[int] = []

        ds, (binding, release) = (
            ufl.ds(hierarchy.volume),
            (fem.Constant(hierarchy.volume, float(k)) for k in (rates.binding, rates.release)),
        )
        flux = binding * self.volume.now - release * (self.partner if parts == "volume" else self.surface.now)
        terms = [[s.residual] for s in self.species]
        if parts != "surface":
            terms[0].append(flux * self.volume.test * ds)
        if parts == "both":
            terms[1].append(-flux * self.surface.test * ds)
        # A form integrates over one mesh, so a row is a list of forms.
        self._residuals = [[self._compile(term) for term in row] for row in terms]
        self._jacobians = [[self._derivatives(row, s.now) for s in self.species] for row in terms]
        self._outflow = self._residuals[0][-1]

    def step(self, dt: float) -> None:
        """One Newton step solves these linear equations."""
        if dt != self._dts[0].value:
            self._dts[0].value = self._dts[1].value = dt
            self._build_solver()
        for species in self.species:
            species.before.x.array[:] = species.now.x.array
        residuals = [sum(_owned(_assemble(form)) for form in row) for row in self._residuals]
        if self.species[0] is self.surface:
            residuals[0] -= self.load.array[: len(residuals[0])]
        x, b = self._solver.getOperators()[0].createVecs()
        b.array[:] = np.concatenate(residuals)
        self._solver.solve(b, x)
        if not self._solver.is_converged:
            raise SolverError("GMRES did not converge.\nRaise solver.tolerance or solver.max_iterations.")
        self.iterations.append(self._solver.its)
        for species, change in zip(self.species, np.split(x.array_r, [len(residuals[0])]), strict=False):
            species.now.x.array[: len(change)] -= change
            species.now.x.scatter_forward()

    def outflow(self) -> la.Vector:
        """What leaves the volume at each node in a unit of time."""
        return _assemble(self._outflow)

    def _compile(self, form: ufl.Form) -> fem.Form:
        return fem.form(form, entity_maps=[self._hierarchy.surface_to_volume])

    def _derivatives(self, row: list[ufl.Form], unknown: fem.Function) -> list[fem.Form]:
        return [
            self._compile(ufl.derivative(term, unknown)) for term in row if unknown in term.coefficients()
        ]

    def _build_solver(self) -> None:
        nest = PETSc.Mat().createNest(
            [[_matrix(forms) for forms in row] for row in self._jacobians], comm=self.volume.space.mesh.comm
        )
        fields = nest.getNestISs()[0]
        self._solver = solver = PETSc.KSP().create(nest.comm)
        solver.setOperators(nest.convert("aij", PETSc.Mat()))
        solver.setType("gmres")
        solver.setPCSide(PETSc.PC.Side.RIGHT)  # the true residual is what loses mass
        solver.setTolerances(self._settings.tolerance, 1e-15, max_it=self._settings.max_iterations)
        blocks = [solver]
        if len(self.species) > 1:
            solver.pc.setType("fieldsplit")
            solver.pc.setFieldSplitType(PETSc.PC.CompositeType.ADDITIVE)
            solver.pc.setFieldSplitIS(*zip(("volume", "surface"), fields, strict=True))
            solver.pc.setUp()
            blocks = solver.pc.getFieldSplitSubKSP()
        for block, species in zip(blocks, self.species, strict=True):
            if self._settings.multigrid == "algebraic":
                block.pc.setType("gamg")
            else:
                _use_multigrid(block, self._hierarchy.interpolations(species.space))


def _use_multigrid(solver: PETSc.KSP, interpolations: list[PETSc.Mat]) -> None:
    """A full cycle, with two Chebyshev-Jacobi sweeps and Galerkin's coarse matrices."""
    pc, matrices = solver.pc, [solver.getOperators()[0]]
    for interpolation in reversed(interpolations):
        matrices.insert(0, matrices[0].ptap(interpolation))
    pc.setType("mg")
    pc.setMGLevels(len(matrices))
    pc.setMGType(PETSc.PC.MGType.FULL)
    for level, matrix in enumerate(matrices):
        smoother = pc.getMGSmoother(level)
        smoother.setOperators(matrix)
        smoother.setType("chebyshev" if level else "preonly")
        smoother.pc.setType("jacobi" if level else "redundant")
        if level:
            smoother.setTolerances(max_it=2)
            pc.setMGInterpolation(level, interpolations[level - 1])


def _assemble(form: fem.Form) -> la.Vector:
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector


def _owned(vector: la.Vector) -> np.ndarray:
    return vector.array[: vector.index_map.size_local]


def _matrix(forms: list[fem.Form]) -> PETSc.Mat:
    total, *others = matrices = [dolfinx.fem.petsc.assemble_matrix(form) for form in forms]
    for matrix in matrices:
        matrix.assemble()
    for matrix in others:
        total.axpy(1.0, matrix)
    return total


INITIAL: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "L": lambda x: 2 + np.sin(x[0]) * np.cos(x[1]),
    "l": lambda x: 2 + np.cos(x[2]),
}
