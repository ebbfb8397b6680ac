"""Which of a file's channels are the EMG, and why the others are not."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import groupby
from pathlib import Path

import numpy as np
from scipy import signal

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from myocouple.comparison.layout import PLACE
from myocouple.comparison.readers.channel import BAD, EMG, FORCE, Channel, millivolts, read_channels
from myocouple.recording.formats.grids import coded_grid
from participants.common.errors import InputError

_OF_OTHERS = {
    "a force": r"forces?|torques?|moments?|load ?cell|ref signal|acquired|performed|path|target|grf"
    r"|[fm][xyz]",
    "a motion": r"acc(el\w*)?[xyz]?|gyro?\w*|mag(net\w*| ?[xyz])|imu|quaternions?|angles?|gonio\w*|glove"
    r"|position",
    "another signal": r"e[ck]g|mlii|av[rlf]|eeg|eog|eda|gsr|ppg|resp(iration)?|spo|temperature|aux|buffer"
    r"|battery",
    "a label": r"class(es)?|labels?|(re)?stimulus|(re)?repetitions?|gestures?|^(subject|trial|session)( id)?$"
    r"|markers?|events?|trig(ger)?s?|sync|status|switch",
    "the time": r"time\w*|(sub ?)?frames?|samples?|^(index|n|t|nseq)$|counter",
    "a derived signal": r"decomposition|mupulses|ipts|binary|accuracy|rms|envelope|rectified",
}
"""Words in a channel's name, by what they stand for."""
_SLOW, _FEW_CHANGES = 0.01, 0.05
"""Shares: of the power that lies above 20 Hz, and of the samples that differ from the one before."""


@dataclass(frozen=True, eq=False)
class Selection:
    channels: list[Channel]
    """All of the file's."""
    reasons: list[str]
    """Why each is left out. It is empty for the EMG."""
    doubtful: set[int]
    """The channels that may be broken electrodes of the grid, or may be something else."""

    @property
    def taken(self) -> list[int]:
        return [index for index, reason in enumerate(self.reasons) if not reason]

    def describe(self, reason: str) -> str:
        """The numbers, as --channels takes them, and the names of those with one reason."""
        indices = [index for index, other in enumerate(self.reasons) if other == reason]
        runs = [
            [index + 1 for _, index in run]
            for _, run in groupby(enumerate(indices), lambda pair: pair[1] - pair[0])
        ]
        numbers = ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
        names = [self.channels[index].name for index in indices]
        return f"{numbers} ({', '.join(names) if len(names) <= 8 else f'{names[0]} to {names[-1]}'})"


def select(path: Path, channels: list[Channel], wanted: str | None, rate: float | None) -> Selection:
    """The channels that --channels names; or else those of one grid, at one rate, that nothing speaks
    against."""
    channels = _grouped_by_code(channels)
    if wanted:
        chosen = _named(path, channels, wanted)
        if len({(channels[index].rate, channels[index].samples > 0) for index in chosen}) > 1:
            raise InputError(
                f"--channels {wanted}: these differ in their rates.\nChoose channels of one rate."
            )
        return Selection(
            channels, ["" if index in chosen else "not chosen" for index in range(len(channels))], set()
        )
    reasons = [_declared(channel) for channel in channels]

    def candidates() -> list[int]:
        return [index for index, reason in enumerate(reasons) if reason in ("", BAD)]

    def keep(is_kept: Sequence[object], reason: str) -> None:
        for index, flag in zip(candidates(), is_kept, strict=True):
            reasons[index] = reasons[index] if flag or not any(is_kept) else reason

    keep([_is_called_emg(channels[index]) for index in candidates()], "not called EMG, as others are")
    keep(
        [PLACE.search(channels[index].name) for index in candidates()], "not named by a place, as others are"
    )
    paces = [channels[index].rate or channels[index].samples for index in candidates()]
    keep([pace > 0.999 * max(paces) for pace in paces], "with fewer samples")
    groups = [channels[index].group for index in candidates()]
    keep([group == next(filter(None, groups), "") for group in groups], "of a further grid or matrix")
    unknown = [index for index in candidates() if not (channels[index].unit or channels[index].kind)]
    looks = dict(zip(unknown, _looks([channels[index] for index in unknown], rate), strict=True))
    if sum(map(bool, looks.values())) < len(candidates()):
        for index, look in looks.items():
            reasons[index] = "" if look == "flat" else look
    return Selection(
        channels,
        reasons,
        {index for index in range(len(channels)) if looks.get(index) or reasons[index] == BAD},
    )


def force_among(selection: Selection) -> Channel | None:
    """The trace that the subject produced, or else the file's only force."""
    others = [
        channel for channel, reason in zip(selection.channels, selection.reasons, strict=True) if reason
    ]
    traces = [c for c in others if c.kind == FORCE or re.search(r"(?i)acquired|ref_signal", c.name)]
    forces = [channel for channel in others if re.search(r"(?i)force|torque|load ?cell", channel.name)]
    return next(iter(traces or forces * (len(forces) == 1)), None)


def _grouped_by_code(channels: list[Channel]) -> list[Channel]:
    """A run of channels with a grid's code is one group for each such grid, whatever its connectors are
    called."""
    grouped, left, group = list[Channel](), 0, ""
    for channel in channels:
        grid = None if channel.group or _declared(channel) else coded_grid(channel.name)
        if grid and not left:
            left, group = len(grid.places), f"{channel.name} from channel {len(grouped) + 1}"
        left = left - 1 if grid else 0
        grouped.append(replace(channel, group=group) if grid else channel)
    return grouped


def _declared(channel: Channel) -> str:
    """What the file itself says against its being EMG."""
    if channel.kind:
        return "" if channel.kind == EMG else channel.kind
    words = " ".join(re.findall(r"[a-z]+", channel.name.lower()))
    for reason, pattern in _OF_OTHERS.items():
        # OT BioLab names a channel after its connector, which may be an auxiliary one.
        if re.search(rf"\b({pattern})\b", words.replace("aux", "") if coded_grid(channel.name) else words):
            return reason
    return f"in {channel.unit}, which is no voltage" if channel.unit and not millivolts(channel.unit) else ""


def _is_called_emg(channel: Channel) -> bool:
    return channel.kind in (EMG, BAD) or "emg" in channel.name.lower() or bool(coded_grid(channel.name))


def _looks(channels: list[Channel], rate: float | None) -> list[str]:
    """What speaks against each, by three seconds from different parts of the recording."""
    if not channels:
        return []
    rate, samples = channels[0].rate or rate or 2000, min(channel.samples for channel in channels)
    length = min(round(rate), samples)
    starts = (np.array([0.2, 0.5, 0.8]) * (samples - length)).astype(int).tolist()
    excerpts = np.nan_to_num([read_channels(channels, slice(start, start + length)) for start in starts])
    return [_look(excerpt, rate) for excerpt in np.moveaxis(excerpts, 2, 0)]


def _look(excerpts: Floats, rate: float) -> str:
    steps = np.diff(excerpts)
    if not np.ptp(excerpts):
        return "flat"
    if (steps != 0).mean() < _FEW_CHANGES and (excerpts == np.rint(excerpts)).all():
        return "by its look a label"
    if (steps >= 0).all():
        return "by its look the time"
    frequencies, power = signal.periodogram(excerpts, rate, "hann", detrend="linear")
    return "by its look too slow for EMG" if power[:, frequencies > 20].sum() < _SLOW * power.sum() else ""


def _named(path: Path, channels: list[Channel], wanted: str) -> set[int]:
    """Each item is a number from 1, a range of them, a name, a pattern, or a part of a name or a group."""
    names, chosen = [channel.name.lower() for channel in channels], set[int]()
    for item in (
        [wanted.lower()] if wanted.lower() in names else [item.strip().lower() for item in wanted.split(",")]
    ):
        if numbers := re.fullmatch(r"(\d{1,6})(?:\s*-\s*(\d{1,6}))?", item):
            found = list(range(int(numbers[1]) - 1, int(numbers[2] or numbers[1])))
            if not found or found[0] < 0 or found[-1] >= len(names):
                raise InputError(
                    f"--channels {item}: {path} has the channels 1 to {len(names)}.\nChoose among them."
                )
        else:
            found = [index for index, name in enumerate(names) if name == item or fnmatchcase(name, item)]
            partly = [
                i
                for i, name in enumerate(names)
                if item and (item in name or item in channels[i].group.lower())
            ]
            found = found or [index for index in partly if not _declared(channels[index])] or partly
        if not found:
            others = [channel.name for channel in channels[:200]]
            raise InputError(f'--channels: {path} has no channel "{item}".\n{suggest(item, others)}')
        chosen.update(found)
    return chosen
