"""The two laws of a tendon that is a participant. Stresses are in N/cm2."""

import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from participants.common.settings.sections.tendon import TendonSettings
from participants.mechanics.material import Material
from participants.mechanics.tissues import Tissues

_SERIES = 1e-3
_SHEET = 0.01
"""Its thickness in cm, at the fibres' modulus."""


class TendonTissue(Tissues):
    """Compressible, so that the pressure stays zero."""

    def __init__(
        self, junction: ufl.Measure, mesh: dolfinx.mesh.Mesh, name: str, settings: TendonSettings
    ) -> None:
        self._junction, self._mesh, self._settings = junction, mesh, settings
        self.remedy = (
            f"A tendon bears no compression. Stiffen it in [tendons.{name}], or lower the coupling's initial "
            "relaxation."
        )

    def balance(self, material: Material, F: Expr, p: Expr, a0: Expr, *fibres: Expr) -> tuple[Expr, Expr]:
        F = ufl.variable(F)
        energy = self._linear(F) if self._settings.law == "linear" else self._nonlinear(F, a0)
        return ufl.diff(energy, F), material.compliance * p

    def smoothing(self, material: Material, u: Expr, v: Expr) -> ufl.Form | None:
        """The nonlinear matrix is so soft that uneven traction would crumple it. So a thin sheet keeps the
        junction's shape."""
        if self._settings.law == "linear":
            return None
        (stiffness,), normal = self._constants(_SHEET * 8 * self._settings.k1), ufl.FacetNormal(self._mesh)
        along = ufl.Identity(3) - ufl.outer(normal, normal)
        return stiffness * ufl.inner(ufl.grad(u) * along, ufl.grad(v)) * self._junction

    def _linear(self, F: Expr) -> Expr:
        young, shear = self._settings.modulus, self._settings.shear
        lame, shear = self._constants(shear * (young - 2 * shear) / (3 * shear - young), shear)
        E = (F.T * F - ufl.Identity(3)) / 2
        return lame / 2 * ufl.tr(E) ** 2 + shear * ufl.inner(E, E)

    def _nonlinear(self, F: Expr, a0: Expr) -> Expr:
        """Ea is the logarithmic strain along the fibres, and E2 and E3 are the principal ones across them."""
        own = self._settings
        k1, k2, mu, c, ca, ct, cat, ctt = self._constants(own.k1, own.k2, own.mu, own.c, *own.exponents)
        I1, I4, section = ufl.inner(F, F), ufl.dot(F * a0, F * a0), ufl.cofac(F) * a0
        area = ufl.sqrt(ufl.dot(section, section))
        Ea, E2_plus_E3 = ufl.ln(I4) / 2, ufl.ln(area)
        E2_minus_E3_squared = _arcosh_squared((I1 - I4) / (2 * area))
        Q = ca * Ea**2 + 2 * cat * Ea * E2_plus_E3
        Q += (ct + ctt) / 2 * E2_plus_E3**2 + (ct - ctt) / 2 * E2_minus_E3_squared
        matrix = mu / 2 * (ufl.det(F) ** (-2 / 3) * I1 - 3) + c / 2 * (ufl.exp(Q) - 1)
        return matrix + k1 * (I4 - 1) ** 2 + k2 * ufl.max_value(I4 - 1, 0) ** 3

    def _constants(self, *values: float) -> list[fem.Constant]:
        return [fem.Constant(self._mesh, np.float64(value)) for value in values]


def _arcosh_squared(cosh: Expr) -> Expr:
    """It is smooth at 1, where its parts are not."""
    x, y = cosh - 1, ufl.max_value(cosh, 1 + _SERIES / 2)
    return ufl.conditional(x < _SERIES, 2 * x - x**2 / 3 + 4 * x**3 / 45, ufl.ln(y + ufl.sqrt(y**2 - 1)) ** 2)
