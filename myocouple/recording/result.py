"""What `record`, `run` and `load` return."""

import os
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from adapter.config.spelling import suggest
from myocouple.recording.signals import Signals
from participants.common.errors import InputError
from participants.common.settings.sections.trials import trials_within

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Recording(Signals):
    """EMG with the firings that caused it."""

    def export(self, folder: str | os.PathLike[str], formats: str | Iterable[str]) -> list[Path]:
        """Write it in some of `recording.formats`, and return the files. None that exists is overwritten.

        "bids" writes to `folder/bids`. A data set that is already there gains this recording, under its
        `recording.subject` and `recording.task`.
        """
        from myocouple.recording.formats.export import export

        return export(
            self._from_zero(), Path(folder), [formats] if isinstance(formats, str) else list(formats)
        )

    def muap_measures(self, channel: str | None = None) -> dict[str, np.ndarray]:
        """[The measures](needles.md#measures) of each unit's potential on a channel, by default the first
        needle's: `amplitude` (mV), `duration` (ms), `area` (mV ms), `phases`, `turns` and `rise_time`
        (ms)."""
        from myocouple.recording.muap_measures import muap_measures

        if self.muaps is None:
            raise InputError("muap_measures: a run has no potentials of single units.\nRecord the case.")
        if not (channel or self.needles):
            raise InputError(
                "muap_measures: this recording has no needle.\nName a channel, or add [[needles]]."
            )
        if (name := channel or self.needles[0].channel) not in self.channels:
            raise InputError(
                f'muap_measures: there is no channel "{name}".\n{suggest(str(name), self.channels)}'
            )
        return muap_measures(self.muaps[:, :, self.channels.index(name)], self.rate)

    def plot(self, start: float = 0.0, end: float | None = None) -> "Figure":
        """The EMG of the grid's middle column and of any needles, the firings and the force, from one
        time in ms to another.

        It returns a figure of pyplot, which a notebook shows by itself and a script by `plt.show()`.
        """
        from myocouple.recording.plot import overview

        duration = len(self.emg) * 1000 / self.rate
        if not 0 <= start < min(duration, end := duration if end is None else end):
            raise InputError(
                f"plot: there is nothing from {start:g} to {end:g} ms.\n"
                f"Choose times within 0 and {duration:g}."
            )
        return overview(self._from_zero(), start, min(end, duration))

    def to_mne(self) -> Any:
        """An `mne.io.RawArray` with the EMG in V, each force in N as a `misc` channel, and the firings as
        annotations named `MU0`, `MU1` and so on. Trials are annotations too."""
        try:
            import mne
        except ImportError:
            raise InputError("to_mne needs MNE-Python.\nInstall it: pip install mne") from None
        forces = {} if np.isnan(self.force[0]) else {"force": self.force}
        forces |= {f"force {name}": force for name, force in self.other_forces.items()}
        kinds = ["emg"] * len(self.channels) + ["misc"] * len(forces)
        info = mne.create_info([*self.channels, *forces], self.rate, kinds)
        for channel, position in zip(info["chs"], self.positions, strict=False):
            channel["loc"][:3] = position / 100
        raw = mne.io.RawArray(
            np.vstack([self.emg.T.astype(float) / 1000, *forces.values()]), info, verbose=False
        )
        shifted = self._from_zero()
        units, times = shifted.firings_in(0, np.inf)
        annotations = mne.Annotations(times / 1000, 0, [f"MU{unit}" for unit in units])
        for trial in shifted.trials:
            annotations.append(trial.start / 1000, (trial.end - trial.start) / 1000, trial.gesture)
        return raw.set_annotations(annotations)

    def _from_zero(self) -> "Recording":
        """A stream's block as a recording of its own."""
        start = self.start
        trials = trials_within(self.trials, start, start + len(self.emg) * 1000 / self.rate)
        fatigue = self.fatigue and replace(self.fatigue, times=self.fatigue.times - start)
        firings = [times - start if start else times for times in self.firings]
        return replace(self, firings=firings, trials=trials, fatigue=fatigue, start=0.0)
