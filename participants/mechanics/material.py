"""The laws of the tissues. Muscle is an incompressible Mooney-Rivlin solid with passive and active fibres."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from participants.common.settings.sections.mechanics import FORCE_LENGTH_WIDTH, MechanicsSettings

_BULK_TO_SHEAR = 5.0
"""The pressure keeps the volume only on average around each vertex. This multiple of the shear modulus
resists what is left, and is too small to lock the elements."""
_TENDON_SHEAR, _TENDON_BULK = 3 / 7, 1 / 2
"""Of Young's modulus: a Poisson's ratio of 1/6."""
_SOFT_BULK = 20.0
"""Of the soft tissue's shear modulus. More would lock the elements."""
NEVER = 1e3
"""A stretch that no fibre reaches."""
_MATRIX = 1e-3
"""The shear modulus between the fibres of a tendon, over their own modulus."""
_TOE, _SLACK = 0.005, 0.001
"""The strain over which collagen goes from slack to taut, and the compression at which that begins. Without
the second it would have no stiffness at rest, and the first Newton step would be far too long."""


class Material:
    """Stresses are in N/cm2. All constants enter the forms as `Constant`s, so no value recompiles them."""

    def __init__(self, mesh: dolfinx.mesh.Mesh, settings: MechanicsSettings) -> None:
        def constant(value: float) -> fem.Constant:
            return fem.Constant(mesh, np.float64(value))

        self.shear_modulus = 2 * (settings.c1 + settings.c2)
        self.compliance = constant(1 / self.shear_modulus)
        self.soft_modulus = constant(settings.soft_modulus)
        self._titin = constant(settings.titin_stiffness)
        self._c1, self._c2 = constant(settings.c1), constant(settings.c2)
        self._b, self._d = constant(settings.fibre_stiffness), constant(settings.fibre_exponent)
        self._kappa = constant(_BULK_TO_SHEAR * self.shear_modulus)
        self._max_stress = constant(settings.max_stress)
        self._optimal_stretch = constant(settings.optimal_stretch)
        # A parabola of no curvature is the factor 1 at every stretch.
        self._curvature = constant(1 / FORCE_LENGTH_WIDTH**2 if settings.force_length else 0.0)
        self._tendon_modulus = constant(settings.tendon_modulus)
        self._max_rate = constant(1e-3 * (settings.max_velocity or 1.0))
        self._hill, self._eccentric = constant(settings.hill_curvature), constant(settings.eccentric_factor)

    def stress(self, F: Expr, p: Expr, a0: Expr, gamma: Expr, onset: Expr = NEVER) -> Expr:
        """The first Piola-Kirchhoff stress at a deformation gradient, pressure, unit fibre and activation.

        Titin holds a fibre beyond the stretch `onset`.
        """
        F = ufl.variable(F)
        return ufl.diff(self._energy(F, p, a0), F) + self._active_stress(F, a0, gamma, onset)

    def tendon_stress(self, F: Expr) -> Expr:
        """Compressible, so that the pressure, which is continuous, need not jump at the muscle's end."""
        F = ufl.variable(F)
        J = ufl.det(F)
        energy = _TENDON_SHEAR * J ** (-2 / 3) * ufl.inner(F, F) + _TENDON_BULK * ufl.ln(J) ** 2
        return self._tendon_modulus / 2 * ufl.diff(energy, F)

    def soft_stress(self, F: Expr, soft: Expr, filled: Expr, collagen: Expr) -> Expr:
        """The stable neo-Hookean solid of Smith, de Goes and Kim (2018), which a trial step may invert.

        The shares are those that resist shear as soft tissue, that keep their volume, and of collagen.
        """
        shear = self.soft_modulus * soft + _MATRIX * self._tendon_modulus * collagen
        bulk = shear + _SOFT_BULK * self.soft_modulus * filled
        return shear * F + (bulk * (ufl.det(F) - 1) - shear) * ufl.cofac(F)

    def passive_fibre_stress(self, F: Expr, a0: Expr) -> Expr:
        """Of a muscle that is dragged along. It slides in its fascia, so the stress grows only linearly."""
        return self._b * self._d * (1 - 1 / _length(F * a0)) * ufl.outer(F * a0, a0)

    def collagen_stress(self, F: Expr, a0: Expr) -> Expr:
        """Linear in tension, and slack in compression."""
        lam = _length(F * a0)
        strain = ufl.max_value(lam - 1 + _SLACK, 0)
        taut = strain**2 / (strain + _TOE) - _SLACK**2 / (_SLACK + _TOE)
        return self._tendon_modulus * taut * ufl.outer(F * a0 / lam, a0)

    def force_velocity(self, rate: Expr) -> Expr:
        """Hill's hyperbola at a rate of stretch in 1/ms, continued with the same slope into lengthening."""
        k, extra = self._hill, self._eccentric - 1
        shortening = ufl.conditional(rate < 0, -rate, 0) / self._max_rate
        lengthening = ufl.conditional(rate < 0, 0, rate) / self._max_rate * (1 + 1 / k)
        return ufl.max_value(1 - shortening, 0) / (1 + shortening / k) + extra * lengthening / (
            extra + lengthening
        )

    def _energy(self, F: Expr, p: Expr, a0: Expr) -> Expr:
        c1, c2, b, d, kappa = self._c1, self._c2, self._b, self._d, self._kappa
        J, cofactor = ufl.det(F), ufl.cofac(F)
        I1 = J ** (-2 / 3) * ufl.inner(F, F)
        I2 = J ** (-4 / 3) * ufl.inner(cofactor, cofactor)
        lam = J ** (-1 / 3) * ufl.sqrt(ufl.dot(F * a0, F * a0))
        matrix = c1 * (I1 - 3) + c2 * (I2 - 3)
        fibres = b / d * (ufl.exp(d * ufl.ln(lam)) - 1) - b * ufl.ln(lam)
        return matrix + fibres - p * (J - 1) + kappa / 2 * ufl.ln(J) ** 2

    def _active_stress(self, F: Expr, a0: Expr, gamma: Expr, onset: Expr) -> Expr:
        lam = _length(F * a0)
        beyond = ufl.max_value(lam - onset, 0)
        overlap = ufl.max_value(1 - self._curvature * ((lam - beyond) / self._optimal_stretch - 1) ** 2, 0)
        return self._max_stress * (overlap + self._titin * beyond) * gamma * ufl.outer(F * a0 / lam, a0)


def _length(vector: Expr) -> Expr:
    return ufl.sqrt(ufl.dot(vector, vector))
