"""A received field on its way to the mesh that it is read on."""

from collections.abc import Callable

from adapter.arrays import Floats
from adapter.engine.waveform import Waveform
from adapter.mapping import Mapper


class Inbox:
    """Maps a sample when it is first needed, and once only: a window's end is the next one's start."""

    def __init__(self, source: Callable[[], Waveform], mapper: Mapper) -> None:
        self._source, self._map = source, mapper
        self.waveform = source()
        # By the identity of the unmapped sample, which `waveform` keeps alive.
        self._mapped: dict[int, Floats] = {}

    def refresh(self) -> None:
        """Take up the source's current waveform."""
        waveform = self._source()
        if waveform is not self.waveform:
            self._mapped = {
                key: self._mapped[key] for key in map(id, waveform.samples) if key in self._mapped
            }
            self.waveform = waveform

    def mapped(self, sample: Floats) -> Floats:
        """One of the waveform's samples on the read mesh."""
        if id(sample) not in self._mapped:
            self._mapped[id(sample)] = self._map(sample)
        return self._mapped[id(sample)]
