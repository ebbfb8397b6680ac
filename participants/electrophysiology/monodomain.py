"""The monodomain equation, for tissue whose extracellular potential need not be known."""

from collections.abc import Callable, Sequence
from typing import Any

import basix
import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem
from ufl import dot, grad

from participants.common.errors import SettingError
from participants.common.radau import RadauIMEX
from participants.common.settings.monodomain import MonodomainSettings

type Profile = Callable[[np.ndarray], np.ndarray]


class Monodomain:
    """The voltage u and the recovery c on an insulated mesh. The reaction of u is explicit. Collective.

    `fibres` is a direction of any length, as numbers or as a UFL vector; by default the first axis.
    """

    def __init__(
        self, mesh: dolfinx.mesh.Mesh, settings: MonodomainSettings, fibres: Sequence[float] | Any = None
    ) -> None:
        def constant(value: Any) -> fem.Constant:
            return fem.Constant(mesh, np.asarray(value, float))

        element = _element(mesh, settings)
        self.solution = fem.Function(fem.functionspace(mesh, basix.ufl.mixed_element([element, element])))
        self.time = constant(0)
        (u, c), (v, w) = ufl.split(self.solution), ufl.TestFunctions(self.solution.function_space)
        along, across = map(constant, np.broadcast_to(settings.sigma, 2))
        chi, cm, epsilon, beta, gamma = (
            constant(getattr(settings, k)) for k in ("chi", "cm", "epsilon", "beta", "gamma")
        )
        recovery = constant(settings.epsilon if settings.recovery is None else settings.recovery)
        a = (
            fibres
            if isinstance(fibres, ufl.core.expr.Expr)
            else constant(np.eye(mesh.geometry.dim)[0] if fibres is None else fibres)
        )
        flux = across * grad(u) + (along - across) * dot(a, grad(u)) * a / dot(a, a)
        dx, dx_cubic = (ufl.dx(mesh, degree=factor * settings.degree + 1) for factor in (2, 3))

        mass = (chi * cm * u * v + c * w) * dx
        implicit = (dot(flux, grad(v)) - recovery * (u + beta - gamma * c) * w) * dx
        explicit = -chi / epsilon * (u - u**3 / 3 - c) * v * dx_cubic
        self.stepper = RadauIMEX(self.solution, self.time, mass, implicit, explicit, settings.stepper)

    def set(self, u: Profile, c: Profile) -> None:
        """Interpolate functions of (3, n) points."""
        for index, profile in enumerate((u, c)):
            self.solution.sub(index).interpolate(profile)
        self.solution.x.scatter_forward()

    def copy_to(self, u: fem.Function, c: fem.Function) -> None:
        """Serendipity's unknowns are not values at points, so output and mappings need Lagrange Functions."""
        for index, target in enumerate((u, c)):
            target.interpolate(self.solution.sub(index))
            target.x.scatter_forward()


def rest_state(settings: MonodomainSettings) -> tuple[float, float]:
    """u and c where both reactions vanish; the lowest if there are several."""
    roots = np.roots([settings.gamma / 3, 0, 1 - settings.gamma, settings.beta])
    u = float(roots[np.abs(roots.imag) < 1e-9].real.min()) if len(roots) else 0.0
    return u, u - u**3 / 3


def _element(mesh: dolfinx.mesh.Mesh, settings: MonodomainSettings) -> Any:
    cell = mesh.topology.cell_name()
    if settings.element == "lagrange":
        return basix.ufl.element("Lagrange", cell, settings.degree)
    if cell not in ("interval", "quadrilateral", "hexahedron"):
        raise SettingError("element", f'there is no serendipity element on a {cell}.\nUse "lagrange".')
    variants = {"lagrange_variant": basix.LagrangeVariant.legendre, "dpc_variant": basix.DPCVariant.legendre}
    return basix.ufl.element("serendipity", cell, settings.degree, **variants)
