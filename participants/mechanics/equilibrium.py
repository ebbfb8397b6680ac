"""The discrete balance of forces on Taylor-Hood elements: its residual and its factorised tangent."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from participants.common.geometry.body import Floats, Indices
from participants.common.settings.mechanics import MechanicsSettings
from participants.mechanics.cells import QUADRATURE_DEGREE, reference_volume
from participants.mechanics.ends import Ends
from participants.mechanics.material import Material


class Equilibrium:
    """Unknowns are the displacement in the frame of the ends, in cm, and the pressure, in N/cm2.

    Arrays hold this rank's owned entries of the mixed space. All methods are collective.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        fibres: fem.Function,
        facets: tuple[Indices, Indices],
        settings: MechanicsSettings,
    ) -> None:
        self.comm: MPI.Intracomm = mesh.comm
        cell, volume = mesh.basix_cell(), reference_volume(mesh)
        elements = [
            basix.ufl.element("Lagrange", cell, 2, shape=(3,)),
            basix.ufl.element("Lagrange", cell, 1),
        ]
        self.space = fem.functionspace(mesh, basix.ufl.mixed_element(elements))
        self.displacement_space, (self._displacement_entries,) = self.space.sub(0).collapse()
        self.activation_space = fem.functionspace(
            mesh, basix.ufl.quadrature_element(cell, degree=QUADRATURE_DEGREE)
        )
        self._ends = Ends(self.displacement_space, facets, settings.ends == "sliding")
        self._material, self._fibres = Material(mesh, settings), fibres
        self._frame = fem.Constant(mesh, self._ends.frame)

        self.activation = fem.Function(self.activation_space)
        """The load of `residual`."""
        self._unknowns, self._anchor = fem.Function(self.space), fem.Function(self.space)
        self._drag = fem.Constant(mesh, 0.0)
        self._residual_form = fem.form(self._weak_form(self._unknowns, self.activation))
        self.linearisation = fem.Function(self.space), fem.Function(self.activation_space)
        """The unknowns and activation at which the tangent is taken."""
        self._tangent_form = fem.form(
            ufl.derivative(self._weak_form(*self.linearisation), self.linearisation[0])
        )

        self.size = self.space.dofmap.index_map.size_local
        held = np.sort(self._displacement_entries[self._ends.held]).astype(np.int32)
        self._held = held[held < self.size]
        self._forces = la.vector(self.space.dofmap.index_map)
        self._conditions = [fem.dirichletbc(fem.Function(self.space), held)]
        self._matrix = dolfinx.fem.petsc.create_matrix(self._tangent_form)
        self._solver = _symmetric_factorisation(self._matrix)
        self._right, self._solution = self._matrix.createVecs()
        self._factorised_at: list[Floats] | None = None

        # A volume's error counts as the force that it takes to squeeze a cell by that much.
        cell_size = (volume / mesh.topology.index_map(3).size_global) ** (1 / 3)
        weights = np.full(len(self._forces.array), self._material.shear_modulus / cell_size)
        weights[self._displacement_entries] = 1
        stress = max(settings.max_stress, 1e-2 * self._material.shear_modulus)
        self.weights: Floats = weights[: self.size] / (stress * self._ends.area)
        """They turn a residual into fractions of the greatest active force."""

    def deformation_gradient(self, unknowns: fem.Function) -> ufl.core.expr.Expr:
        """From the mesh's axes to the frame of the ends. The material does not notice that rotation."""
        return self._frame + ufl.grad(ufl.split(unknowns)[0])

    def _weak_form(self, unknowns: fem.Function, gamma: fem.Function) -> ufl.Form:
        _, p = ufl.split(unknowns)
        v, q = ufl.TestFunctions(self.space)
        F = self.deformation_gradient(unknowns)
        a0 = self._fibres / ufl.sqrt(ufl.dot(self._fibres, self._fibres))
        P = self._material.stress(F, p, a0, gamma)
        dx = ufl.dx(self.space.mesh, degree=QUADRATURE_DEGREE)
        drag = self._drag * (F - self.deformation_gradient(self._anchor))
        return (ufl.inner(P + drag, ufl.grad(v)) - q * (ufl.det(F) - 1)) * dx

    def residual(self, x: Floats) -> Floats:
        """The unbalanced forces in N and volumes in cm3. It is not finite if a cell is inverted."""
        residual = self._internal_forces(x).copy()
        residual[self._held] = 0
        return residual

    def tendon_force(self, x: Floats) -> float:
        """The reaction on the end, along the muscle's axis, in N."""
        reactions = self._internal_forces(x)[self._displacement_entries[self._ends.pulled]]
        return float(self.comm.allreduce(reactions.sum()))

    def displacement(self, unknowns: fem.Function) -> Floats:
        """The local entries of `displacement_space`, ghosts included, in the mesh's axes."""
        return (unknowns.x.array[self._displacement_entries].reshape(-1, 3) @ self._ends.frame).ravel()

    def restrain(self, x: Floats, drag: float) -> None:
        """Resist any deformation away from `x` with `drag` times the shear modulus. 0 releases the muscle."""
        assign(self._anchor, x)
        self._drag.value = drag * self._material.shear_modulus

    def linearise(self, x: Floats) -> None:
        """Take the tangent at `x` and the present activation from now on."""
        assign(self.linearisation[0], x)
        self.linearisation[1].x.array[:] = self.activation.x.array

    def correction(self, residual: Floats) -> Floats:
        """Solve with the tangent. The result is not finite if that is singular."""
        # The factor follows `linearisation`, so restoring that restores the solver's path as well.
        point = [self._drag.value, *(function.x.array for function in self.linearisation)]
        current = self._factorised_at is not None and all(map(np.array_equal, point, self._factorised_at))
        if not self.comm.allreduce(current, MPI.LAND):
            self._matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(self._matrix, self._tangent_form, bcs=self._conditions)
            self._matrix.assemble()
            self._factorised_at = [array.copy() for array in point]
        self._right.array[:] = residual
        self._solver.solve(self._right, self._solution)
        return -self._solution.array_r if self._solver.is_converged else np.full(self.size, np.nan)

    def _internal_forces(self, x: Floats) -> Floats:
        assign(self._unknowns, x)
        self._forces.array[:] = 0
        fem.assemble_vector(self._forces.array, self._residual_form)
        self._forces.scatter_reverse(la.InsertMode.add)
        return self._forces.array[: self.size]


def assign(function: fem.Function, owned: Floats) -> None:
    """Set a Function's owned entries and update its ghosts. Collective."""
    function.x.array[: len(owned)] = owned
    function.x.scatter_forward()


def _symmetric_factorisation(matrix: PETSc.Mat) -> PETSc.KSP:
    """MUMPS's LDL^T, with pivoting because the pressure makes the matrix indefinite."""
    matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
    matrix.setOption(PETSc.Mat.Option.SYMMETRY_ETERNAL, True)
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    solver.pc.setType("cholesky")
    solver.pc.setFactorSolverType("mumps")
    solver.pc.setFactorSetUpSolverType()
    solver.pc.getFactorMatrix().setMumpsIcntl(14, 100)  # per cent of spare workspace, for delayed pivots
    return solver
