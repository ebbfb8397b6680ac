"""Which material acts where: a region in each cell of layers, or a mixture at each point of a limb."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import dolfinx
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from adapter.arrays import Floats, Indices
from participants.common.anatomy.line_mesh import Region
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.mechanics.cell_checks import QUADRATURE_DEGREE
from participants.mechanics.material import Material

_UNUSED_PRESSURE = 1e-6
"""A compliance, in 1 / shear modulus, that gives the pressure inside a tendon an equation."""
_LOOSE_PRESSURE = 1e-4
"""The same around a limb's muscle. It also frees cells that have too little muscle for their pressures."""
_AIR = 0.2
"""The stiffness of the air in a lattice's outer cells, over that of the soft tissue."""
_GHOST, _GHOST_AT_TENDON = 0.2, 4.0
"""In the muscle's shear modulus. They were tuned: more stiffens a spindle, and with less a tendon's pull
crumples its cells."""


class Tissues(ABC):
    active: Expr = 1.0
    """The share of the muscle that contracts."""
    solid: Expr = 1.0
    """The share that is no air."""
    remedy = (
        "Lower mechanics.max_stress or the load, stiffen the tissue with mechanics.c1, or change "
        "mechanics.cells or mechanics.max_iterations."
    )
    """For a step that finds no equilibrium."""
    longest_move = float("inf")
    """Of the far end in one load step, over its distance from the other."""

    @abstractmethod
    def balance(self, material: Material, F: Expr, p: Expr, a0: Expr, *fibres: Expr) -> tuple[Expr, Expr]:
        """The first Piola-Kirchhoff stress, and the swelling that the pressure keeps at zero.

        F leads into the frame of the ends. `fibres` are the last arguments of `Material.stress`.
        """

    def smoothing(self, material: Material, u: Expr, v: Expr) -> ufl.Form | None:
        """A bilinear form that is added to the balance."""
        return None

    def follow(self, stretch: float) -> None:  # noqa: B027
        """The ends are moved to this multiple of their distance."""


class Regions(Tissues):
    """Fat has the muscle's passive material."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, regions: Indices | None, has_tendons: bool) -> None:
        """`regions` has the `Region` of each local cell; by default all is muscle."""
        self.active, self._tendon = (fem.Function(fem.functionspace(mesh, ("DG", 0))) for _ in range(2))
        cells, self._has_tendons = self.active.function_space.dofmap.list[:, 0], has_tendons
        self.active.x.array[cells] = True if regions is None else regions == Region.MUSCLE
        self._tendon.x.array[cells] = False if regions is None else regions == Region.TENDON

    def balance(self, material: Material, F: Expr, p: Expr, a0: Expr, *fibres: Expr) -> tuple[Expr, Expr]:
        P, swelling, tendon = material.stress(F, p, a0, *fibres), ufl.det(F) - 1, self._tendon
        if self._has_tendons:
            P = (1 - tendon) * P + tendon * material.tendon_stress(F)
            swelling = (1 - tendon) * swelling + tendon * _UNUSED_PRESSURE * material.compliance * p
        return P, swelling


class Mixture(Tissues):
    """The tissues at a point share its deformation, and their stresses add by their shares."""

    remedy = (
        "Move the insertion less or more slowly, lower mechanics.max_stress or the load, raise "
        "mechanics.soft_modulus, or change mechanics.cells."
    )
    longest_move = 0.04

    def __init__(
        self, field: Callable[[str], fem.Function], settings: MechanicsSettings, axis: Floats
    ) -> None:
        """`field` gives one of the arrays of a `Solid`, by its name. The `axis` is the line of action."""
        self._muscle, self._tendon, self._soft = field("muscle"), field("tendon"), field("soft")
        self._passive, self._tendon_fibres = field("passive_muscle"), field("tendon_fibres")
        self.active = field("belly") / ufl.max_value(self._muscle, 1e-9)
        self.solid = self._muscle + self._soft
        self._mesh, self._settings = self._muscle.function_space.mesh, settings
        self._ghost = field("cut") * (_GHOST + _GHOST_AT_TENDON * field("sinewy"))
        self._axis, self._guide = fem.Constant(self._mesh, axis), fem.Constant(self._mesh, 0.0)

    def balance(self, material: Material, F: Expr, p: Expr, a0: Expr, *fibres: Expr) -> tuple[Expr, Expr]:
        # The muscle's law is not defined where a cell's air is inverted.
        in_muscle = ufl.conditional(self._muscle > 0, F, ufl.Identity(3))
        soft = self._soft + _AIR * ufl.max_value(1 - self.solid, 0)
        P = self._muscle * material.stress(in_muscle, p, a0, *fibres)
        P += material.soft_stress(F, soft, self._soft, self._tendon)
        P += self._passive * material.passive_fibre_stress(F, a0)
        P += self._tendon * material.collagen_stress(F, self._tendon_fibres)
        sideways = ufl.as_vector([*(ufl.dot(F[k, :], self._axis) for k in range(2)), 0])
        stiffness = self._muscle + soft * material.soft_modulus * material.compliance
        P += self._guide * stiffness * ufl.outer(sideways, self._axis)
        loose = _LOOSE_PRESSURE * ufl.max_value(1 - self._muscle, 0) * material.compliance * p
        return P, self._muscle * (ufl.det(F) - 1) + loose

    def smoothing(self, material: Material, u: Expr, v: Expr) -> ufl.Form:
        """A ghost penalty: in a cell that the muscle cuts, the rest continues the muscle's deformation. It
        also keeps soft tissue from wrinkling within a cell."""
        du, dv = (ufl.dot(ufl.grad(ufl.grad(w)), ufl.Jacobian(self._mesh)) for w in (u, v))
        modulus = self._ghost / material.compliance + material.soft_modulus
        return modulus / 12 * ufl.inner(du, dv) * ufl.dx(self._mesh, degree=QUADRATURE_DEGREE)

    def follow(self, stretch: float) -> None:
        """Fascia keeps a shortened muscle from buckling. It resists a sideways slope as much as the passive
        muscle's compression favours one."""
        self._guide.value = self._settings.compression_at(stretch)
