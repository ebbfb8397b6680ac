"""Choices that round-off cannot turn, so that a case gives the same anatomy on any machine.

Lattices, symmetric shapes and round sizes make many values equal. The last bit then decides a comparison, and
another BLAS or another export of the same file changes that. These functions decide by the index instead.
"""

import numpy as np

from adapter.arrays import Floats, Indices

TIE = 1.37e-5
"""Lengths in cm, and ratios, that are this close are equal. No round size is a multiple of it."""
_BIAS = np.array([0, 1e-3, 2.6e-3])


def rising(values: Floats) -> Indices:
    """The order along the last axis, with equal values in the order of their indices."""
    return np.argsort(np.rint(values / TIE), kind="stable")


def least(values: Floats, tie: float = TIE) -> Indices:
    """The first index of the least value along the last axis."""
    return (values <= values.min(axis=-1, keepdims=True) + tie).argmax(axis=-1)


def steps_over(lengths: Floats, step: float) -> Indices:
    """How many steps cover each length."""
    return np.ceil(lengths / step - TIE).astype(int)


def principal_axes(points: Floats, weights: Floats | None = None) -> Floats:
    """Right-handed rows, by the rising spread of the points. Across a round shape they follow x, y and z."""
    spread = np.cov(points.T, aweights=weights, ddof=0)
    axes = np.linalg.eigh(spread + np.linalg.eigvalsh(spread)[1] * np.diag(_BIAS))[1].T
    axes *= np.sign(axes[np.arange(3), least(-np.abs(axes))])[:, None]
    axes[0] = np.cross(axes[1], axes[2])
    return axes
