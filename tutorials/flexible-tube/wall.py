"""The tube's wall: rho h w_tt + b1 w_zzzz - b2 w_zz + b3 w = p, clamped at both ends."""

import numpy as np
from scipy.linalg import solveh_banded
from settings import Settings


class Wall:
    """Backward Euler. `state` holds the displacement and its rate at the start of the step."""

    def __init__(self, settings: Settings) -> None:
        tube = settings.tube
        h, nu, dz = tube.wall_thickness, tube.poisson_ratio, tube.length / tube.cells
        stiffness = h * tube.young_modulus / (1 - nu**2)
        b1, b3 = stiffness * h**2 / 12, stiffness / tube.radius**2
        b2 = 2 * nu * b1 / tube.radius**2
        self._bands = b1 / dz**4 * np.array([6, -4, 1]) + b2 / dz**2 * np.array([2, -1, 0]) + [b3, 0, 0]
        self._mass = tube.wall_density * h
        self.state = np.zeros((2, tube.cells))

    def solve(self, pressure: np.ndarray, t: float, dt: float) -> np.ndarray:
        """The radial displacement at the step's end."""
        w, v = self.state
        inertia = self._mass / dt**2
        bands = np.outer(self._bands + np.array([inertia, 0, 0]), np.ones(len(w)))
        displacement = solveh_banded(bands, pressure + inertia * (w + dt * v), lower=True)
        self._next = displacement, (displacement - w) / dt
        return displacement

    def accept(self) -> None:
        self.state[:] = self._next
