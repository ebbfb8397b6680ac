"""The membranes of all motor units on one rank."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from adapter.arrays import Floats
from participants.common.errors import SettingError
from participants.electrophysiology.membrane.kernel import Among, KernelArrays
from participants.electrophysiology.membrane.model import MembraneModel
from participants.electrophysiology.membrane.substeps import longest_steps


class Membranes:
    """The states of n nodes, stored unit after unit. Nothing here is collective.

    A node's result depends on its own data and its unit's alone, to the last bit. The arrays never move:
    assigning to one copies into it.
    """

    def __init__(self, model: MembraneModel, sizes: ArrayLike, capacitance: ArrayLike) -> None:
        """`sizes` is (units,), the nodes of each unit, which may be 0; `capacitance` is (units,) in uF/cm2.

        Raises `SettingError` whatever the sizes are, and so on every rank or on none.
        """
        sizes = np.asarray(sizes, dtype=np.int64)
        capacitance = np.asarray(capacitance, dtype=np.float64)
        one_for_each = sizes.ndim == 1 and capacitance.shape == sizes.shape
        if not (one_for_each and (sizes >= 0).all() and (capacitance > 0).all()):
            raise ValueError("expected a size of 0 or more and a positive capacitance for each unit")
        self.model = model
        parameters = np.column_stack([capacitance, *_constants_by_unit(model, len(sizes))])
        self._arrays = KernelArrays(model.kernel, model.initial_state, sizes, parameters)
        self._longest_steps = np.full((len(sizes), 2), np.inf)
        if model.settings.substeps == "auto":
            distinct, of_unit = np.unique(parameters, axis=0, return_inverse=True)
            self._longest_steps = np.array([longest_steps(model, row) for row in distinct])[of_unit.ravel()]

    @property
    def state(self) -> Floats:
        """(states, n), in the order of the model's `state_names`. A checkpoint needs nothing else."""
        return self._arrays.state

    @state.setter
    def state(self, values: Floats) -> None:
        self._arrays.state[...] = values

    @property
    def voltage(self) -> Floats:
        """(n,) in mV, a contiguous view of `state[0]`."""
        return self._arrays.state[0]

    @voltage.setter
    def voltage(self, values: Floats) -> None:
        self._arrays.state[0] = values

    @property
    def stretch(self) -> Floats:
        """(n,), the fibre stretch; 1 at the start."""
        return self._arrays.stretch

    @stretch.setter
    def stretch(self, values: Floats) -> None:
        self._arrays.stretch[...] = values

    def substeps(self, dt: float, are_calm: bool = False) -> NDArray[np.int64]:
        """(units,), the steps that each unit takes within a step of `dt` ms."""
        if (count := self.model.settings.substeps) != "auto":
            return np.full(len(self._longest_steps), count, dtype=np.int64)
        # Rounding in dt must not add a step.
        return np.ceil(dt / self._longest_steps[:, int(are_calm)] * (1 - 1e-6)).astype(np.int64)

    def step(self, t: float, dt: float, stimulus: Floats | None = None, among: Among = None) -> bool:
        """Advance from `t` by `dt` ms. `stimulus` is (n,) in uA/cm2, and depolarises where it is positive.

        `among` is a mask of the nodes that are calm, and whether these are to step or the others.
        Returns False if the voltage or another state is no longer finite at some node.
        """
        if not 0 <= dt < np.inf:
            raise ValueError(f"cannot step by {dt} ms")
        return self._arrays.step(t, dt, self.substeps(dt, bool(among and among[1])), stimulus, among)

    def stress(self) -> Floats:
        """(n,), the active stress gamma, from 0 to about 1; zeros for a model that has none."""
        return self._arrays.stress()


def _constants_by_unit(model: MembraneModel, units: int) -> list[Floats]:
    for name, value in model.settings.constants.items():
        if isinstance(value, list) and len(value) != units:
            raise SettingError(
                "membrane.constants",
                f'"{name}" has {len(value)} values, but there are {units} motor units.\n'
                "Give one number for all, or one for each unit.",
            )
    return [np.full(units, value, dtype=np.float64) for value in model.settings.constants.values()]
