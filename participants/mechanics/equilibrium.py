"""The discrete balance of forces on Taylor-Hood elements: its residual and its factorised tangent."""

from mpi4py import MPI

import basix.ufl
import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem, la
from petsc4py import PETSc

from adapter.arrays import Floats, Indices
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.mechanics.cell_checks import quadrature_space, reference_volume
from participants.mechanics.ends import Ends, Supports
from participants.mechanics.tissues import Tissues
from participants.mechanics.titin import Titin
from participants.mechanics.weak_form import MechanicalState, WeakForm


class Equilibrium:
    """Unknowns are the displacement in the frame of the ends, in cm, and the pressure, in N/cm2.

    Arrays hold this rank's owned entries of the mixed space. All methods are collective. The far end moves
    as a whole. Under a `load`, its shift is one more unknown, and the residual's entry for that is stored in
    the place of one of the end's own.
    """

    def __init__(
        self,
        mesh: dolfinx.mesh.Mesh,
        fibres: fem.Function,
        facets: tuple[Indices, Indices],
        settings: MechanicsSettings,
        tissues: Tissues,
        supports: Supports | None,
    ) -> None:
        self.comm: MPI.Intracomm = mesh.comm
        cell, volume = mesh.basix_cell(), reference_volume(mesh)
        elements = [
            basix.ufl.element("Lagrange", cell, 2, shape=(3,)),
            basix.ufl.element("Lagrange", cell, 1),
        ]
        self.space = fem.functionspace(mesh, basix.ufl.mixed_element(elements))
        self.displacement_space, (self._displacement_entries,) = self.space.sub(0).collapse()
        self.activation_space = quadrature_space(mesh)
        self.ends = Ends(self.displacement_space, facets, settings.ends == "sliding", supports)
        self.form = WeakForm(self.space, fibres, self.ends.frame, tissues, settings)
        self.now, self.linearisation = (MechanicalState(self.space, self.activation_space) for _ in range(2))
        """What `residual` depends on, and where the tangent is taken."""
        self.titin = Titin(settings, self.activation_space, self.form.fibre_stretch(self.now.unknowns))
        self.load: float | None = None
        """The force on the far end in N, if that is free."""
        self._residual_form = fem.form(self.form(self.now))
        self._tangent_form = fem.form(
            ufl.derivative(self.form(self.linearisation), self.linearisation.unknowns)
        )

        u, v = ufl.TrialFunctions(self.space)[0], ufl.TestFunctions(self.space)[0]
        self._smoothing = None
        if (form := tissues.smoothing(self.form.material, u, v)) is not None:
            self._smoothing = dolfinx.fem.petsc.assemble_matrix(fem.form(form))
            self._smoothing.assemble()

        self.size = self.space.dofmap.index_map.size_local
        held = np.sort(self._displacement_entries[self.ends.held]).astype(np.int32)
        self._held, self._pulled = held[held < self.size], self._displacement_entries[self.ends.pulled]
        owned = self.displacement_space.dofmap.index_map.size_local
        self._owned_entries = self._displacement_entries.reshape(-1, 3)[:owned]
        self.motions: Indices = self._owned_entries.ravel()
        self._end_entry = self._pulled[: int(not self.comm.exscan(len(self._pulled)))]
        self._applied = np.zeros(self.size)
        self._forces = la.vector(self.space.dofmap.index_map)
        self._matrix = dolfinx.fem.petsc.create_matrix(self._tangent_form)
        self._unheld = self._matrix
        """The tangent without its boundary conditions."""
        self._solver = _symmetric_factorisation(self._matrix)
        self._right, self._solution = self._matrix.createVecs()
        self._end_forces = self._right.duplicate()
        self._factorised_at: list[Floats] | None = None
        self._response: tuple[Floats, float] | None = None

        # A volume's error counts as the force that it takes to squeeze a cell by that much.
        cell_size = (volume / mesh.topology.index_map(3).size_global) ** (1 / 3)
        weights = np.full(len(self._forces.array), self.form.material.shear_modulus / cell_size)
        weights[self._displacement_entries] = 1
        stress = max(settings.max_stress, 1e-2 * self.form.material.shear_modulus)
        self.weights: Floats = weights[: self.size] / (stress * self.ends.area)
        """They turn a residual into fractions of the greatest active force."""

    def residual(self, x: Floats) -> Floats:
        """The unbalanced forces in N and volumes in cm3. It is not finite if a cell is inverted."""
        residual = self._internal_forces(x) - self._applied
        excess = 0.0 if self.load is None else self.comm.allreduce(residual[self._pulled].sum()) - self.load
        residual[self._held] = 0
        residual[self._end_entry] = excess
        return residual

    def apply(self, forces: Floats) -> None:
        """Load the nodes from now on, by the local entries of `displacement_space` in N."""
        self._applied[self._owned_entries] = (
            forces.reshape(-1, 3)[: len(self._owned_entries)] @ self.ends.frame.T
        )

    def reactions(self, x: Floats) -> tuple[float, Floats]:
        """In N: that on the far end along the muscle, and the (owned nodes, 3) of all in the mesh's axes."""
        forces = self._internal_forces(x)
        on_end = float(self.comm.allreduce(forces[self._pulled].sum()))
        return on_end, forces[self._owned_entries] @ self.ends.frame

    def elongation(self, x: Floats) -> float:
        """How far the far end has moved away from the other, in cm."""
        shifts, sums = x[self._owned_entries[:, 2]], np.zeros((2, 2))
        for side, nodes in enumerate(self.ends.nodes):
            sums[side] = shifts[nodes[nodes < len(shifts)]].sum(), np.count_nonzero(nodes < len(shifts))
        (start, starts), (end, ends) = self.comm.allreduce(sums)
        return float(end / ends - start / starts)

    def held_values(self, shift: float, nodes: Indices, displacements: Floats) -> Floats:
        """The prescribed entries, for a `shift` of the far end and the displacements of owned `nodes`."""
        x = np.zeros(self.size)
        x[self._pulled] = shift
        x[self._owned_entries[nodes]] = displacements @ self.ends.frame.T
        return x[self.prescribed]

    @property
    def prescribed(self) -> Indices:
        """The entries that are held or moved."""
        return self._held if self.load is None else np.setdiff1d(self._held, self._pulled)

    def with_held_at(self, x: Floats, values: Floats) -> Floats:
        """`x` with other `values` of its `prescribed` entries, and the rest following the tangent."""
        entries, change = self.prescribed, np.zeros(self.size)
        change[entries] = values - x[entries]
        if not self.comm.allreduce(bool(change.any()), MPI.LOR):
            return x
        self._factorise()
        self._right.array[:] = change
        self._unheld.mult(self._right, self._solution)
        moved = x - self._solve(self._solution.array_r.copy())
        moved[entries] = values
        return moved

    def displacement(self, unknowns: fem.Function) -> Floats:
        """The local entries of `displacement_space`, ghosts included, in the mesh's axes."""
        return (unknowns.x.array[self._displacement_entries].reshape(-1, 3) @ self.ends.frame).ravel()

    def restrain(self, x: Floats, drag: float) -> None:
        """Resist any deformation away from `x` with `drag` times the shear modulus. 0 releases the muscle."""
        assign(self.form.anchor, x)
        self.form.drag.value = drag * self.form.material.shear_modulus

    def linearise(self, x: Floats) -> None:
        """Take the tangent at `x` and the present state from now on."""
        assign(self.now.unknowns, x)
        for kept, present in zip(self.linearisation.arrays, self.now.arrays, strict=True):
            kept[:] = present

    def correction(self, residual: Floats) -> Floats:
        """Solve with the tangent. The result is not finite if that is singular."""
        self._factorise()
        step = -self._solve(residual)
        if self.load is not None:
            response, stiffness = self._end_response()
            excess = self.comm.allreduce(residual[self._end_entry].sum() + self._end_forces.array_r @ step)
            step -= excess / stiffness * response
        return step

    def _factorise(self) -> None:
        # The factor follows `linearisation`, so restoring that restores the solver's path as well.
        point = [self.form.drag.value, *self.linearisation.arrays]
        current = self._factorised_at is not None and all(map(np.array_equal, point, self._factorised_at))
        if not self.comm.allreduce(current, MPI.LAND):
            self.linearisation.onset.x.array[:] = self.titin.onset(self.linearisation.gamma.x.array)
            self._matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(self._matrix, self._tangent_form)
            self._matrix.assemble()
            if self._smoothing:
                self._matrix.axpy(1.0, self._smoothing, PETSc.Mat.Structure.SUBSET_NONZERO_PATTERN)
            self._right.array[:] = np.isin(np.arange(self.size), self._pulled)
            self._matrix.mult(self._right, self._end_forces)
            self._unheld = self._matrix.copy()
            self._matrix.zeroRowsColumnsLocal(self._held.astype(PETSc.IntType))
            self._factorised_at, self._response = [array.copy() for array in point], None

    def _end_response(self) -> tuple[Floats, float]:
        """The change of the unknowns, and of the end's force, for each cm that the end moves."""
        if self._response is None:
            response = -self._solve(self._end_forces.array_r)
            response[self._pulled] = 1
            self._response = response, self.comm.allreduce(self._end_forces.array_r @ response)
        return self._response

    def _solve(self, forces: Floats) -> Floats:
        """With all held entries at zero."""
        self._right.array[:] = forces
        self._right.array[self._held] = 0
        self._solver.solve(self._right, self._solution)
        return self._solution.array_r if self._solver.is_converged else np.full(self.size, np.nan)

    def _internal_forces(self, x: Floats) -> Floats:
        assign(self.now.unknowns, x)
        self._forces.array[:] = 0
        fem.assemble_vector(self._forces.array, self._residual_form)
        self._forces.scatter_reverse(la.InsertMode.add)
        if self._smoothing:
            self._forces.array[: self.size] += (self._smoothing @ self.now.unknowns.x.petsc_vec).array_r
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
