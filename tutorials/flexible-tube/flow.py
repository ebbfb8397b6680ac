"""Inviscid flow in the tube: a_t + (a u)_z = 0 and (a u)_t + (a u^2)_z + a p_z = 0, by finite volumes."""

import numpy as np
from scipy.linalg import solve_banded
from settings import Settings

from myocouple.program import SolverError

_BANDS, _MOST_NEWTON_STEPS = 4, 20


class Flow:
    """Backward Euler. `state` holds u, p / density and a at the start of the step, with two ghost cells."""

    def __init__(self, settings: Settings) -> None:
        self._tube, self._inlet = settings.tube, settings.inlet
        self.state = np.zeros((3, self._tube.cells + 2))
        self.state[2] = np.pi * self._tube.radius**2

    def solve(self, displacement: np.ndarray, t: float, dt: float) -> np.ndarray:
        """The pressure in Pa at the step's end `t`, for the wall's displacement there."""
        tube = self._tube
        if (share := np.abs(displacement).max() / tube.radius) >= 1:
            raise _diverged(share)
        area = np.pad(np.pi * (tube.radius + displacement) ** 2, 1, "edge")
        inlet = self._inlet.pressure / tube.fluid_density * (t <= self._inlet.duration + dt / 2)
        unknowns = self.state[:2].T.ravel()
        # A complex step in every ninth unknown gives a column of each band without cancellation.
        colours = np.arange(len(unknowns)) % (2 * _BANDS + 1)
        probes = 1e-30j * (colours == np.arange(2 * _BANDS + 1)[:, None])
        rows = np.arange(len(unknowns)) + np.arange(2 * _BANDS + 1)[:, None]
        for _ in range(_MOST_NEWTON_STEPS):
            residuals = self._residual(unknowns + probes, area, inlet, dt)
            jacobian = 1e30 * np.pad(residuals.imag, ((0, 0), (_BANDS, _BANDS)))[colours, rows]
            step = solve_banded((_BANDS, _BANDS), jacobian, residuals[0].real)
            unknowns = unknowns - step
            if np.abs(step).max() <= 1e-8 * np.abs(unknowns).max():
                self._next = unknowns[0::2], unknowns[1::2], area
                return tube.fluid_density * unknowns[3:-2:2]
        if share > 0.1:  # far outside the range of the wall's linear model
            raise _diverged(share)
        raise SolverError("Newton's method found no flow.\nShorten the windows, or lower inlet.pressure.")

    def accept(self) -> None:
        self.state[:] = self._next

    def _residual(self, unknowns: np.ndarray, a: np.ndarray, inlet: float, dt: float) -> np.ndarray:
        """Of several vectors at once, each with u and p interleaved."""
        tube, (u_old, _, a_old) = self._tube, self.state
        u, p = unknowns[:, 0::2], unknowns[:, 1::2]
        rate = tube.length / tube.cells / dt
        alpha = np.pi * tube.radius**2 / (tube.reference_velocity + rate)
        faces = (a[1:] + a[:-1]) / 2
        flux, push = faces * (u[:, 1:] + u[:, :-1]) / 2, faces * np.diff(p) / 2
        forward = u[:, 1:-1].real > 0
        left, right = np.where(forward, u[:, :-2], u[:, 1:-1]), np.where(forward, u[:, 1:-1], u[:, 2:])

        residual = np.empty_like(unknowns)
        residual[:, 2:-2:2] = rate * (a - a_old)[1:-1] + np.diff(flux) - alpha * np.diff(p, 2)
        residual[:, 3:-2:2] = rate * (a * u - a_old * u_old)[:, 1:-1] + push[:, 1:] + push[:, :-1]
        residual[:, 3:-2:2] += right * flux[:, 1:] - left * flux[:, :-1]
        residual[:, [0, -2]] = alpha * np.diff(u, 2)[:, [0, -1]]
        residual[:, [1, -1]] = alpha * (p[:, [0, -1]] - [inlet, 0])
        return residual


def _diverged(share: float) -> SolverError:
    return SolverError(
        f"The coupling diverges: the wall has moved by {share:.2g} times the tube's radius.\n"
        "A dense fluid in a light wall needs IQNI, IBQN or Aitken, or a constant relaxation below 0.04."
    )
