"""The data of a recording, as the writers and the comparison take them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from adapter.arrays import Floats
from myocouple.recording.levels import steady_force
from participants.common.settings.sections.needles import NeedleChannel
from participants.common.settings.sections.trials import Trial

_BLOCK_VALUES = 300_000


@dataclass(frozen=True, eq=False, repr=False)
class Fatigue:
    """The true state of each unit over time."""

    times: Floats
    """(times,) in ms. A value holds from its time to the next."""
    capacity: np.ndarray
    """(times, units) the tetanic force over that at rest."""
    velocity: np.ndarray
    """(times, units) in m/s, of the fibres at the length that they have in the geometry."""
    failures: dict[str, float | None]
    """By muscle: the first time in ms at which it could not give the force that was asked for, or None."""

    @property
    def failure(self) -> float | None:
        """That of the active muscle."""
        return next(iter(self.failures.values()))

    def __repr__(self) -> str:
        held = "no failure" if self.failure is None else f"a failure at {self.failure:g} ms"
        return f"<Fatigue of {self.capacity.shape[1]} units, with {held}>"


@dataclass(frozen=True, eq=False, repr=False)
class Signals:
    """EMG with the firings that caused it."""

    emg: np.ndarray
    """(samples, channels) in mV. Sample i is at i / rate seconds."""
    rate: float
    """In Hz."""
    channels: list[str]
    """Their names, as in emg.csv: `r0c0`, `r0c1` and so on, row by row. Those of any needles follow."""
    firings: Sequence[Floats]
    """For each unit, its times in ms."""
    force: np.ndarray
    """(samples,) of the active muscle, in N. It is NaN for a run without the mechanics."""
    muaps: np.ndarray | None
    """(units, samples, channels) in mV, from the firing on and before the amplifier. A run has none."""
    positions: Floats
    """(channels, 3) in cm."""
    units: dict[str, Any] = field(default_factory=dict)
    """Of a recording, a value for each unit under these keys: `muscle`, `fibres`, `area` (cm2), `diameter`
    (um), `velocity` (m/s), `centre` and `junction` (cm), `twitch_time` (ms) and `tetanic_force` (N)."""
    other_forces: dict[str, np.ndarray] = field(default_factory=dict)
    """(samples,) of each further muscle."""
    settings: dict[str, Any] = field(default_factory=dict)
    """Every key of the case, with the defaults."""
    fatigue: Fatigue | None = None
    """With `fatigue.enabled`."""
    trials: list[Trial] = field(default_factory=list)
    """Each has its `gesture`, and its `start` and `end` in ms."""
    start: float = 0.0
    """The time of the first sample in ms. It is 0, but in a stream's block."""
    needles: list[NeedleChannel] = field(default_factory=list)
    """Of the last channels. Each has its `channel`, the `needle`'s name and `kind`, and its `muscle`."""

    @property
    def on_skin(self) -> int:
        """The number of the channels that come before the needles'."""
        return len(self.channels) - len(self.needles)

    @property
    def times(self) -> Floats:
        """(samples,) in ms."""
        return self.start + np.arange(len(self.emg)) * 1000 / self.rate

    @property
    def labels(self) -> np.ndarray:
        """(samples,) the gesture of the trial under way, or ""."""
        names, numbers = (
            np.array(["", *(trial.gesture for trial in self.trials)]),
            np.zeros(len(self.emg), int),
        )
        bounds = self.times.searchsorted([(trial.start - 1e-6, trial.end - 1e-6) for trial in self.trials])
        for number, (first, last) in enumerate(bounds, 1):
            numbers[first:last] = number
        return names[numbers]

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns of the channels on the skin. Listed electrodes are one column."""
        electrodes = self.settings.get("electrodes", {})
        columns = 1 if electrodes.get("positions") else electrodes.get("columns", 1)
        return self.on_skin // columns, columns

    @property
    def spacings(self) -> tuple[float, float]:
        """From one row to the next, and from one column to the next, in cm; 0 where there is only one."""
        places = self.positions[: self.on_skin].reshape(*self.grid, 3)
        along, across = (np.linalg.norm(np.diff(places, axis=axis), axis=2) for axis in (0, 1))
        return float(np.median(along)) if along.size else 0.0, float(
            np.median(across)
        ) if across.size else 0.0

    @property
    def spacing(self) -> float:
        """From one row to the next, in cm; 0 if there is only one."""
        return self.spacings[0]

    @property
    def muscles(self) -> list[str]:
        """The muscle of each unit. The first is the active one."""
        active = (self.settings.get("limb") or {}).get("active") or "muscle"
        return list(self.units.get("muscle", [active] * len(self.firings)))

    @property
    def max_force(self) -> float:
        """What the active muscle holds at its first length when all units fire evenly at their peak rates, in
        N. It is NaN for a run."""
        return float(steady_force(self.settings, self.units, np.ones(1))[0])

    def blocks(self, multiple: int = 1) -> Iterator[slice]:
        """Consecutive runs of samples that need little memory. All but the last are a multiple of some
        number."""
        size = max(_BLOCK_VALUES // len(self.channels) // multiple, 1) * multiple
        return (slice(start, min(start + size, len(self.emg))) for start in range(0, len(self.emg), size))

    def firings_in(self, start: float, end: float) -> tuple[np.ndarray, Floats]:
        """The units and the times of the firings from one time in ms up to another, in the order of time."""
        trains = [times[slice(*np.searchsorted(times, [start, end]))] for times in self.firings]
        order = np.argsort(times := np.concatenate(trains), kind="stable")
        return np.repeat(np.arange(len(trains)), list(map(len, trains)))[order], times[order]

    def firing_samples(self, unit: int) -> np.ndarray:
        """The sample that is nearest to each of a unit's firings."""
        return np.minimum(np.rint(self.firings[unit] * self.rate / 1000).astype(np.int64), len(self.emg) - 1)

    def __repr__(self) -> str:
        return (
            f"<Recording of {len(self.emg) / self.rate:g} s at {self.rate:g} Hz: {len(self.channels)} "
            f"channels, {len(self.firings)} units, {sum(map(len, self.firings))} firings>"
        )
