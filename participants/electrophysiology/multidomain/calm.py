"""Membranes near rest take a whole stride as one step. Most are, because an action potential is short."""

import math

import numpy as np

from adapter.arrays import Floats
from participants.common.anatomy.line_mesh import LineMesh
from participants.electrophysiology.membrane import Membranes
from participants.electrophysiology.membrane.substeps import CALM

_MARGIN = 0.25
"""In cm. It holds the foot of an action potential, and the way that this travels in a stride."""


class CalmMembranes:
    """Steps the membranes on cables. A result depends on its own cable alone, and so not on the ranks."""

    def __init__(self, membranes: Membranes, lines: LineMesh) -> None:
        self._membranes, self._layers = membranes, lines.layers
        self._starts = np.arange(0, lines.layers, math.ceil(_MARGIN / lines.segment_lengths.mean()))
        self._lengths = np.diff(self._starts, append=lines.layers)
        self._waiting: np.ndarray | None = None
        self._since = 0.0

    def step(self, t: float, dt: float, stimulus: Floats | None, may_wait: bool) -> bool:
        """As `Membranes.step`. Unless the calm ones `may_wait` on, all are then at the same time."""
        if stimulus is not None or (self._waiting is None and not may_wait):
            return self.catch_up(t) & self._membranes.step(t, dt, stimulus)
        if self._waiting is None:
            self._waiting, self._since = self._calm(), t
        is_finite = self._membranes.step(t, dt, among=(self._waiting, False))
        return is_finite if may_wait else self.catch_up(t + dt) & is_finite

    def catch_up(self, t: float) -> bool:
        waiting, self._waiting = self._waiting, None
        return waiting is None or self._membranes.step(self._since, t - self._since, among=(waiting, True))

    def _calm(self) -> np.ndarray:
        """A mask of those in pieces of cable that are near rest, as are the pieces before and after."""
        voltage, rest = (
            self._membranes.voltage.reshape(-1, self._layers),
            self._membranes.model.resting_voltage,
        )
        away = np.logical_or.reduceat((voltage > rest + CALM) | (voltage < rest - CALM), self._starts, axis=1)
        padded = np.pad(away, ((0, 0), (1, 1)))
        return np.repeat(~(padded[:, :-2] | away | padded[:, 2:]), self._lengths, axis=1).ravel()
