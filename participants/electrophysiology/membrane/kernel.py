"""Calls a model's compiled code."""

import ctypes

import numpy as np
from numpy.typing import NDArray

from adapter.arrays import Floats
from participants.common.numerics.compiled_kernels import load_library

_LONG_SOURCE = 100_000  # characters

type Among = tuple[NDArray[np.bool_], bool] | None
"""A contiguous mask over the nodes, and the value in it of those that are meant."""


def compiler_flags(source: str) -> list[str]:
    """Without contraction, vector and scalar code round alike. A long kernel runs no slower for less
    optimisation, and compiles in half the time."""
    return ["-ffp-contract=off", *(["-O1"] if len(source) > _LONG_SOURCE else [])]


class Kernel:
    """The library of one model and method."""

    def __init__(self, source: str) -> None:
        library = load_library(source, compiler_flags(source))
        self.step, self.stress = library.membrane_step, library.membrane_stress
        self.step.argtypes = [ctypes.c_int64, *[ctypes.c_void_p] * 6, ctypes.c_double, ctypes.c_double]
        self.step.argtypes += [ctypes.c_void_p, ctypes.c_int]
        self.step.restype = ctypes.c_int
        self.stress.argtypes = [ctypes.c_int64, *[ctypes.c_void_p] * 5]
        self.stress.restype = None


class KernelArrays:
    """The arrays that a kernel works on. They change in place only, since it keeps their addresses."""

    def __init__(self, kernel: Kernel, initial: Floats, sizes: NDArray[np.int64], parameters: Floats) -> None:
        """`initial` is (states,), `sizes` is (units,) and `parameters` is (units, parameters)."""
        self._kernel = kernel
        self._offsets = np.concatenate([[0], np.cumsum(sizes)]).astype(np.int64)
        self._parameters = np.array(parameters, dtype=np.float64, order="C")
        self.size = int(self._offsets[-1])
        self.state = np.repeat(initial[:, None], self.size, axis=1)
        self.stretch = np.ones(self.size)
        arrays = (self._offsets, self._parameters, self.state, self.stretch)
        self._arguments = (len(sizes), *(array.ctypes.data for array in arrays))

    def step(
        self,
        t: float,
        dt: float,
        substeps: NDArray[np.int64],
        stimulus: Floats | None = None,
        among: Among = None,
    ) -> bool:
        """`substeps` is (units,) and contiguous. Returns whether all states are still finite."""
        address = None
        if stimulus is not None:
            stimulus = np.ascontiguousarray(stimulus, dtype=np.float64)
            if stimulus.shape != (self.size,):
                raise ValueError(f"the stimulus has the shape {stimulus.shape}, not ({self.size},)")
            address = stimulus.ctypes.data
        marks = (among[0].ctypes.data, among[1]) if among else (None, 0)
        return bool(self._kernel.step(*self._arguments, address, substeps.ctypes.data, t, dt, *marks))

    def stress(self) -> Floats:
        result = np.empty(self.size)
        self._kernel.stress(*self._arguments, result.ctypes.data)
        return result
