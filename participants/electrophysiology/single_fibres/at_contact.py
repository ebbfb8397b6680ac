"""What a needle's contact adds to the units' potentials of one muscle: its near field, and single fibres."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np

from participants.common.anatomy.electrodes.near_field import NearField
from participants.common.anatomy.model import Anatomy, Track
from participants.electrophysiology.player import OVERSAMPLING
from participants.electrophysiology.single_fibres.near_fibres import JITTERING, NearFibres
from participants.electrophysiology.single_fibres.potentials import Paths, Window, unit_potential
from participants.electrophysiology.single_fibres.wave import Wave
from participants.electrophysiology.stepper import FibrePotentials


class AtContact:
    """`enter` takes each track in turn, and `add` then each of its stretches."""

    def __init__(self, anatomy: Anatomy, near: NearFibres | None, channel: int) -> None:
        self._anatomy, self.near, self._channel = anatomy, near, channel
        self.jittering = np.flatnonzero(near.distances < JITTERING) if near else np.empty(0, int)
        if near:
            self.jittering = self.jittering[near.units[self.jittering].argsort(kind="stable")]
        self._values: list[np.ndarray] = []

    def enter(self, track: Track, field: NearField, shared: Paths) -> None:
        """Completes the channel's column of the `shared` paths, which has only the smooth part so far."""
        slopes = shared.slopes[:, :, self._channel]
        if self.near:
            self._track, self._lines = track, self.near.paths(self._anatomy, track, field, slopes)
        slopes += np.diff(field(track.points)) / track.spans
        slopes *= self.near.shared[:, None] if self.near else 1

    def add(
        self,
        values: np.ndarray,
        stretch: float,
        waves: Sequence[Wave],
        sigma_i: float,
        window: Window,
        comm: MPI.Intracomm,
    ) -> None:
        """To the (units, times, channels) `values`, the single fibres that do not jitter. Collective."""
        if not (near := self.near):
            return
        fibres, is_steady = near.on_lines(stretch, self._track), near.distances >= JITTERING
        units = np.unique(near.units[is_steady])
        groups = [
            *(np.flatnonzero(is_steady & (near.units == unit)) for unit in units),
            *self.jittering[:, None],
        ]
        found = np.zeros((len(groups), OVERSAMPLING * window.samples, 1), np.float32)
        for index in range(comm.rank, len(groups), comm.size):
            wave = waves[near.units[groups[index][0]]]
            found[index] = unit_potential(fibres[groups[index]], wave, self._lines, sigma_i, window)
        comm.Allreduce(MPI.IN_PLACE, found)
        values[units, :, self._channel] += found[: len(units), :, 0]
        self._values.append(found[len(units) :])

    def potentials(self, kept: slice, needle: int) -> list[FibrePotentials]:
        """Of the fibres that jitter, at the `kept` times; or nothing."""
        if not (self.near and len(self.jittering)):
            return []
        units, labels = self.near.units[self.jittering], self.near.labels[self.jittering]
        return [FibrePotentials(needle, units, labels, np.array([own[:, kept] for own in self._values]))]

    def describe(self, muscle: str) -> list[str]:
        if not self.near or not len(self.near.units):
            return []
        units = self.near.units
        return [
            f"{len(units):,} single fibres of {len(np.unique(units))} units of {muscle} are near it, and "
            f"{len(self.jittering):,} of them jitter."
        ]
