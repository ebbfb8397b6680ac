"""The balance of forces as a weak form, and everything that it depends on."""

from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from ufl.core.expr import Expr

from adapter.arrays import Floats
from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.mechanics.cell_checks import QUADRATURE_DEGREE
from participants.mechanics.material import NEVER, Material
from participants.mechanics.tissues import Tissues

_MASS_OF_GRAM = 10.0
"""In N ms2/cm."""


class MechanicalState:
    """One state of the muscle. A rate is `weights` times its value now, a step ago and two steps ago."""

    def __init__(self, space: fem.FunctionSpace, activations: fem.FunctionSpace) -> None:
        self.unknowns, self.gamma = fem.Function(space), fem.Function(activations)
        self.onset = fem.Function(activations)
        """Of titin. It follows from `gamma`, and so is none of the `items`."""
        self.onset.x.array[:] = NEVER
        self.weights = fem.Constant(space.mesh, np.zeros(3))
        self.past = fem.Function(space), fem.Function(space)
        self.acceleration = fem.Function(space)
        """The part that does not depend on `unknowns`."""

    @property
    def items(self) -> list[Any]:
        return [self.unknowns, self.gamma, self.weights, *self.past, self.acceleration]

    @property
    def arrays(self) -> list[Floats]:
        return [item.value if item is self.weights else item.x.array for item in self.items]


class WeakForm:
    """Unknowns are the displacement in `frame`, in cm, and the pressure, in N/cm2."""

    def __init__(
        self,
        space: fem.FunctionSpace,
        fibres: fem.Function,
        frame: Floats,
        tissues: Tissues,
        settings: MechanicsSettings,
    ) -> None:
        mesh = space.mesh
        self._space, self._settings, self.tissues = space, settings, tissues
        self._a0 = fibres / ufl.sqrt(ufl.dot(fibres, fibres))
        self.material, self._frame = Material(mesh, settings), fem.Constant(mesh, frame)
        self._density = fem.Constant(mesh, _MASS_OF_GRAM * settings.density)
        self.anchor, self.drag = fem.Function(space), fem.Constant(mesh, 0.0)
        """A stress of `drag` times the deformation away from `anchor` resists that."""

    def deformation_gradient(self, unknowns: fem.Function) -> Expr:
        """From the mesh's axes to the frame of the ends. The material does not notice that rotation."""
        return self._frame + ufl.grad(ufl.split(unknowns)[0])

    def fibre_stretch(self, unknowns: fem.Function) -> Expr:
        fibre = self.deformation_gradient(unknowns) * self._a0
        return ufl.sqrt(ufl.dot(fibre, fibre))

    def __call__(self, now: MechanicalState) -> ufl.Form:
        (u, p), (v, q) = ufl.split(now.unknowns), ufl.TestFunctions(self._space)
        F, gamma = self.deformation_gradient(now.unknowns), self.tissues.active * now.gamma
        if self._settings.max_velocity:
            stretches = ufl.as_vector([self.fibre_stretch(x) for x in (now.unknowns, *now.past)])
            gamma *= self.material.force_velocity(ufl.dot(now.weights, stretches))
        P, swelling = self.tissues.balance(self.material, F, p, self._a0, gamma, now.onset)
        P += self.drag * (F - self.deformation_gradient(self.anchor))
        balance = ufl.inner(P, ufl.grad(v)) - q * swelling
        if self._settings.dynamic:
            acceleration = now.weights[0] ** 2 * u + ufl.split(now.acceleration)[0]
            balance += self.tissues.solid * self._density * ufl.dot(acceleration, v)
        return balance * ufl.dx(self._space.mesh, degree=QUADRATURE_DEGREE)
