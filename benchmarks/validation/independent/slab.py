"""The Fourier solution for the skin potential over a layered slab with insulated faces."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.fft import dctn
from scipy.special import j1

from benchmarks.validation.independent.box import Cosines
from benchmarks.validation.independent.membrane import Array


def skin_potential(
    voltage: Callable[[Array, Array, Array], Array],
    size: Sequence[float],
    sigma_i: float,
    sigma_e: tuple[float, float],
    layers: Sequence[tuple[float, float]],
    places: Array,
    diameter: float = 0.0,
) -> Array:
    """The mean over a disc about each of (places, 2) in x and z, up to a constant.

    `sigma_i` includes the relative factor, `sigma_e` is along and across z, and `layers` are (thickness,
    conductivity) from the muscle's top outward.
    """
    x, y, z = (Cosines(length, 64) for length in size)
    modes = dctn(voltage(*np.meshgrid(x.points, y.points, z.points, indexing="ij")), norm="ortho")[..., 1:]
    p, r, q = np.meshgrid(x.wavenumbers, y.wavenumbers, z.wavenumbers[1:], indexing="ij")
    along, across = sigma_e[0] + sigma_i, sigma_e[1]
    bare = -sigma_i * q**2 * modes / (across * (p**2 + r**2) + along * q**2)
    top = np.einsum("prq,r->pq", bare, y.at([size[1]])[0])

    # From the skin inward: the current that the layers draw for each mV, and the share that passes them.
    p, q = p[:, 0], q[:, 0]
    k, admittance, passed = np.hypot(p, q), np.zeros_like(top), np.ones_like(top)
    for thickness, sigma in reversed(layers):
        load, tanh = admittance / (sigma * k), np.tanh(k * thickness)
        passed /= np.cosh(k * thickness) * (1 + load * tanh)
        admittance = sigma * k * (tanh + load) / (1 + load * tanh)
    decay = np.sqrt(p**2 + along / across * q**2)
    skin = top * passed / (1 + admittance / (across * decay * np.tanh(decay * size[1])))
    if diameter:
        skin *= 4 * j1(k * diameter / 2) / (k * diameter)
    return np.einsum("ep,pq,eq->e", x.at(places[:, 0]), skin, z.at(places[:, 1])[:, 1:])
