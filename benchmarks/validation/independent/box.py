"""A spectral solver of the multidomain equations for the box tutorials.

The case is symmetric about z = 2, so half of it is solved: cosines in x and z, and one polynomial on
Gauss-Lobatto points in y. The fat has no mesh. It draws sigma k tanh(k d) times the potential of each
cosine mode from the muscle, and passes 1 / cosh(k d) of it on to the skin.
"""

import numpy as np
from numpy.polynomial.legendre import Legendre
from scipy.interpolate import BarycentricInterpolator

from benchmarks.validation.independent.membrane import REST, Array, Membrane

WIDTH, HEIGHT, HALF_LENGTH, FAT = 2.0, 1.0, 2.0, 0.25
SIGMA_I, AM, CM = 8.93, 500.0, 0.58
CENTRES = np.array([(0.5, 0.3), (1.5, 0.3), (0.7, 0.7), (1.3, 0.7)])
PEAK, SPREAD, FIRING = 0.15, 0.3, [0, 3]


class Cosines:
    """Orthonormal cosine modes on the midpoints of `count` cells."""

    def __init__(self, length: float, count: int) -> None:
        self.points = (np.arange(count) + 0.5) * length / count
        self.wavenumbers = np.pi * np.arange(count) / length
        self.basis = self.at(self.points)

    def at(self, points: Array | list[float]) -> Array:
        """(points, modes)"""
        scale = np.sqrt(np.where(self.wavenumbers > 0, 2, 1) / len(self.points))
        return scale * np.cos(np.outer(points, self.wavenumbers))


def solve_box(
    sigma_e: float = 6.7,
    sigma_fat: float = 0.4,
    points: tuple[int, int, int] = (18, 10, 96),
    dt: float = 0.01,
    end: float = 8.0,
) -> Array:
    """(rows, 8) the tutorials' probes every 0.1 ms from 0.1, by Crank-Nicolson split from the membrane."""
    x, z = Cosines(WIDTH, points[0]), Cosines(HALF_LENGTH, points[2])
    y, weights = _lobatto(points[1])
    lagrange = BarycentricInterpolator(y, np.eye(len(y)))
    squares = [np.add.outer((x.points - a) ** 2, (y - b) ** 2).ravel() for a, b in CENTRES]
    factors = PEAK * np.exp(-np.array(squares) / (2 * SPREAD**2))

    # An implicit half step gives each mode along z the voltage `kept * V - (1 - kept) * phi`.
    q2, k = z.wavenumbers**2, np.hypot.outer(z.wavenumbers, x.wavenumbers)
    kept = 1 / (1 + dt / 2 * SIGMA_I * q2 / (AM * CM))
    mass, slopes = np.tile(weights, len(x.points)), lagrange.derivative(y)
    across = np.kron(x.basis * x.wavenumbers**2 @ x.basis.T, np.diag(weights))
    across += np.kron(np.eye(len(x.points)), slopes.T * weights @ slopes)
    response = np.zeros((len(q2), len(mass), len(mass)), dtype=np.float32)
    for mode in range(1, len(q2)):
        inside = SIGMA_I * q2[mode] * kept[mode] * mass
        fat = x.basis * (sigma_fat * k[mode] * np.tanh(k[mode] * FAT)) @ x.basis.T
        matrix = sigma_e * (across + np.diag(q2[mode] * mass)) + np.diag(inside * factors.sum(axis=0))
        matrix[len(y) - 1 :: len(y), len(y) - 1 :: len(y)] += fat
        response[mode] = -np.linalg.inv(matrix) * inside

    line = np.kron(x.at([0.5]) @ x.basis.T, lagrange(0.25))[0]
    along = z.at([0, 0.5, 1, 1.5, 2])

    def probes(voltage: Array, phi: Array) -> Array:
        top = phi[len(y) - 1 :: len(y)]
        skin = along @ (x.at([1.0]) @ (x.basis.T @ top / np.cosh(k.T * FAT)))[0]
        vm, phi_e = along @ (line @ voltage[0]), along @ (line @ phi)
        return np.array([*(REST + vm[1:4]), phi_e[2] - phi_e[3], *-np.diff(skin)])

    basis, kept, factors = (array.astype(np.float32) for array in (z.basis, kept, factors))

    def implicit(modes: Array) -> tuple[Array, Array]:
        source = np.einsum("kp,kpm->mp", factors, modes)
        phi = (response @ np.ascontiguousarray(source)[..., None])[..., 0].T
        return kept * modes - (1 - kept) * phi, phi

    start = np.zeros((*factors.shape, len(q2)), dtype=np.float32)
    start[FIRING] = 95 * np.exp(-((z.points / 0.15) ** 2))
    membrane, modes, rows = Membrane(start, CM), implicit(start @ basis)[0], []
    for step in range(1, round(end / dt) + 1):
        modes = (membrane.step(modes @ basis.T + REST, dt) - REST) @ basis
        middle, phi = implicit(modes)
        modes = 2 * middle - modes
        if step % round(0.1 / dt) == 0:
            rows.append(probes(middle, phi))
    return np.array(rows)


def _lobatto(count: int) -> tuple[Array, Array]:
    """Gauss-Lobatto points and weights over the muscle's height."""
    legendre = Legendre.basis(count - 1)
    nodes = np.array([-1, *np.sort(legendre.deriv().roots().real), 1])
    return (nodes + 1) * HEIGHT / 2, HEIGHT / (count * (count - 1) * legendre(nodes) ** 2)
