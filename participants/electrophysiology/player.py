"""Plays tabled potentials from any moment on, and sums them a block of samples at a time."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.resources import files

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.numerics.compiled_kernels import call, load_library

OVERSAMPLING = 4
"""A potential has this many values for each sample, so that a firing can fall between two."""
_TAIL = 8
"""The time constants for which a tired potential's tail is followed."""


@dataclass(frozen=True, eq=False)
class Cues:
    """Each array has a value for each potential that is to be played. Times are in samples."""

    sources: Indices
    lengths: Indices
    """The number of the muscle's stretch."""
    places: Floats
    """Of the firings."""
    weights: Floats
    speeds: Floats
    tails: Floats
    """These two are 1 and 0 in a rested unit."""

    def __getitem__(self, chosen: np.ndarray) -> "Cues":
        return Cues(*(values[chosen] for values in vars(self).values()))


class Player:
    """The cuts between the calls of `play` leave no trace."""

    def __init__(self, tables: Sequence[np.ndarray], delay: int) -> None:
        """Each is (stretches, sources, times, channels), with `delay` samples before the firing. The sources
        are numbered table after table."""
        self._tables, self._delay = [np.ascontiguousarray(table) for table in tables], delay
        _, _, self._length, self.width = self._tables[0].shape
        self._addresses = np.concatenate(
            [x.ctypes.data + x[0, 0].nbytes * np.arange(x.shape[1]) for x in self._tables]
        )
        self._strides = np.repeat([x[0].nbytes for x in self._tables], [x.shape[1] for x in self._tables])
        self._playing = np.empty((0, 6))
        """Its rows are the structures of player.c."""
        source = files(__package__).joinpath("player.c").read_text()
        self._kernel = load_library(
            f"#define WIDTH {self.width}\n#define OVERSAMPLING {OVERSAMPLING}\n{source}"
        )

    def cue(self, cues: Cues) -> None:
        addresses = self._addresses[cues.sources] + cues.lengths * self._strides[cues.sources]
        ends = (
            cues.places + (self._length / OVERSAMPLING + 1 - self._delay) / cues.speeds + _TAIL * cues.tails
        )
        rows = np.column_stack([addresses, cues.places, ends, cues.weights, cues.speeds, cues.tails])
        self._playing = joined(self._playing, rows)

    def play(self, done: int, samples: int) -> np.ndarray:
        """(samples, channels) those that follow the ones that are `done`."""
        block, playing = np.zeros((samples, self.width), np.float32), self._playing
        call(
            self._kernel.add_potentials,
            self._length,
            self._delay,
            len(playing),
            playing,
            done,
            samples,
            block,
        )
        self._playing = playing[playing[:, 2] > done + samples]
        return block

    def from_firing(self, table: int, weights: Floats) -> np.ndarray:
        """(sources, samples, channels) of one table, with a weight for each of its stretches."""
        samples = self._tables[table][:, :, OVERSAMPLING * self._delay :: OVERSAMPLING]
        return np.sum([np.float32(weights[k]) * samples[k] for k in np.flatnonzero(weights)], axis=0)


def joined(*parts: Floats) -> Floats:
    """In the order of their first column, which keeps a potential in the processor's cache."""
    rows = np.concatenate(parts)
    return rows[rows[:, 0].argsort(kind="stable")]
