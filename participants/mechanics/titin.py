"""Titin, which keeps active fibres stable on the descending limb of the force-length relation.

Without it a weak stretch of fibre weakens further as it is pulled out, and the result depends on the mesh.
Heidlauf, Klotz, Rode, Siebert and Rohrle (2017) cure that by titin that binds to actin on activation, and
then resists a stretch. Here it is a linear spring, which sets in only where the fibre would else give way.
"""

from functools import cached_property

import numpy as np
from dolfinx import fem
from ufl.core.expr import Expr

from adapter.arrays import Floats
from participants.common.settings.sections.mechanics import FORCE_LENGTH_WIDTH, MechanicsSettings
from participants.mechanics.material import NEVER

_SAME_STRETCH = 1e-3
"""Keeps the spring's kink away from an evenly stretched muscle."""


class Titin:
    """Arrays are over the quadrature points."""

    def __init__(self, settings: MechanicsSettings, points: fem.FunctionSpace, fibre_stretch: Expr) -> None:
        self._fibre_stretch, self._is_on = fibre_stretch, settings.force_length and settings.titin_stiffness
        self.stretch = 1.0
        """The prescribed length of the muscle, over that at rest."""
        self.slack = fem.Function(points)
        """The fibres' stretch when the muscle was last passive, over its own."""
        self.slack.x.array[:] = 1
        stretches = settings.optimal_stretch * (1 + FORCE_LENGTH_WIDTH * np.linspace(0, 1, 1001)[:-1])
        rises = np.diff(settings.passive_stress(stretches))
        falls = -np.diff(settings.max_stress * settings.force_at(stretches))
        self._stretches = stretches[:0:-1]
        self._activations = np.minimum.accumulate(rises / np.maximum(falls, 1e-300))[::-1]
        """The least that make the fibre's stress fall somewhere below each of those stretches."""

    def onset(self, gamma: Floats) -> Floats:
        """The stretch beyond which it acts. A muscle that is stretched as a whole does not reach that."""
        if not self._is_on:
            return np.full(len(gamma), NEVER)
        weakest = np.interp(gamma, self._activations, self._stretches, left=NEVER)
        return np.maximum(weakest, self.stretch * self.slack.x.array + _SAME_STRETCH)

    def bind(self) -> None:
        """The muscle is passive, and in equilibrium. Collective."""
        self.slack.interpolate(self._expression)
        self.slack.x.array[:] /= self.stretch

    @cached_property
    def _expression(self) -> fem.Expression:
        return fem.Expression(self._fibre_stretch, self.slack.function_space.element.interpolation_points)
