"""A measured recording as the features take it: its EMG on a grid, read only where it is sliced."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from adapter.arrays import Floats
from myocouple.comparison import layout
from myocouple.comparison.readers.channel import BIPOLAR, Channel, Content, millivolts, read_channels
from myocouple.comparison.readers.choice import damaged, read_content
from myocouple.comparison.selection import Selection, force_among, select
from myocouple.recording.formats.grids import Grid
from myocouple.recording.signals import Signals
from participants.common.errors import InputError

log = logging.getLogger(__name__)

_MONTAGES = {"monopolar": "monopolar", "bipolar": BIPOLAR, BIPOLAR: BIPOLAR}
_OF_SUFFIX = {"_sd": BIPOLAR, "_dd": "double-differential"}


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. None leaves it to the file."""

    rate: float | None = None
    unit: str | None = None
    grid: str | None = None
    spacing: float | None = None
    channels: str | None = None
    montage: str | None = None
    transpose: bool = False


@dataclass(frozen=True, eq=False)
class _Sliced:
    """Stands for an array of which only runs of rows are taken."""

    path: Path
    shape: tuple[int, ...]
    read: Callable[[slice], Floats]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice) -> Floats:
        with damaged(self.path):
            return self.read(slice(*rows.indices(len(self))[:2]))


def read_measured(path: Path, hints: Hints) -> Signals:
    """It logs which channels it has taken. A place of the grid without a channel is NaN, and has no name."""
    content = read_content(path, hints.rate)
    with damaged(path):
        selection = select(path, content.channels, hints.channels, hints.rate)
    taken = [selection.channels[index] for index in selection.taken]
    if not taken or (samples := min(channel.samples for channel in taken)) == 0:
        raise InputError(
            f"{path}: found no EMG channel in it.{''.join(_left_out(selection))}\n"
            "Name the EMG by --channels, or give a file with the signals themselves."
        )
    log.info("%s", f"{path}:\n  taken as EMG: {selection.describe('')}{''.join(_left_out(selection))}")
    rate, scales = _rate(path, taken[0].rate, hints.rate), _scales(path, taken, hints.unit)
    grid, montage = _grid(path, selection, hints), _montage(path, taken, hints.montage)
    if not montage and grid.shape[0] == 1:
        log.warning(
            "%s does not say its montage. That it is monopolar is a guess; most EMG from single sensors "
            "needs --montage bipolar.",
            path,
        )
    force = force_among(selection)
    log.info("  %s", _summary(rate, samples, montage, grid, force))
    names, (rows, columns) = np.full(np.prod(grid.shape), "", object), np.indices(grid.shape).reshape(2, -1)
    names[grid.places] = [channel.name for channel in taken]

    def read_emg(part: slice) -> Floats:
        emg = np.full((part.stop - part.start, len(names)), np.nan)
        emg[:, grid.places] = read_channels(taken, part) * scales
        return emg

    emg: Any = _Sliced(path, (samples, len(names)), read_emg)
    forces: Any = _Sliced(path, (samples,), lambda part: _resampled(force, rate, part))
    return Signals(
        emg=emg,
        rate=rate,
        channels=names.tolist(),
        firings=_firings(content, selection),
        force=forces,
        muaps=None,
        positions=np.column_stack([columns, 0 * rows, rows])
        * np.nan_to_num([grid.spacings[1], 0, grid.spacings[0]]),
        settings={"electrodes": {"columns": grid.shape[1], "montage": montage or "monopolar"}},
    )


def _left_out(selection: Selection) -> list[str]:
    reasons = dict.fromkeys(filter(None, selection.reasons))
    lines = [f"\n  left out, {reason}: {selection.describe(reason)}" for reason in reasons]
    return lines + ["\n  --channels takes others, by these numbers or names."] * bool(
        reasons.keys() - {"the time", "not chosen"}
    )


def _summary(rate: float, samples: int, montage: str, grid: Grid, force: Channel | None) -> str:
    parts = [f"{samples / rate:.4g} s at {rate:g} Hz", montage or "monopolar (a guess; see --montage)"]
    if grid.shape[0] > 1:
        parts.append("{} rows along the fibres by {} across".format(*grid.shape))
        parts.append(f"{10 * grid.spacings[0]:.3g} mm apart" if grid.spacings[0] > 0 else "with no --spacing")
    return ", ".join(parts) + (f". The force is {force.name}." if force else ".")


def _rate(path: Path, stated: float | None, given: float | None) -> float:
    if not (rate := stated or given) or not 100 <= rate <= 1e6:
        cause = f"a rate of {rate:g} Hz does not suit an EMG" if rate else "it does not say its sampling rate"
        raise InputError(f"{path}: {cause}.\nGive --rate, in Hz, or a column time_s or time_ms.")
    if given and abs(given / rate - 1) > 1e-3:
        raise InputError(f"--rate {given:g}: {path} says {rate:g} Hz.\nLeave the option out.")
    return rate


def _scales(path: Path, channels: list[Channel], given: str | None) -> Floats:
    """To mV."""
    stated, usual = [millivolts(channel.unit) for channel in channels], given and millivolts(given)
    if given and (not usual or any(scale not in (None, usual) for scale in stated)):
        raise InputError(
            f"--unit {given}: this is not V, mV or uV, or {path} says another.\n"
            "Correct the option, or leave it out."
        )
    if not usual and None in stated:
        raise InputError(f"{path}: it does not say in what unit the signals are.\nGive --unit uV, mV or V.")
    return np.array([scale or usual for scale in stated])


def _montage(path: Path, channels: list[Channel], given: str | None) -> str:
    """Empty if it is not known."""
    if given:
        if given.lower() not in _MONTAGES:
            raise InputError(
                f"--montage {given}: there is no such montage.\nChoose among {', '.join(_MONTAGES)}."
            )
        return _MONTAGES[given.lower()]
    stated = {channel.montage or _OF_SUFFIX.get(channel.name[-3:], "") for channel in channels}
    if len(stated) > 1:
        raise InputError(
            f"{path}: its channels differ in their montage.\nChoose by --channels, or give --montage."
        )
    return stated.pop() or ("monopolar" if layout.is_named_by_place(channels) else "")


def _grid(path: Path, selection: Selection, hints: Hints) -> Grid:
    """With a place for each channel that is taken. Those that are left out as broken may have one too."""
    taken = selection.taken
    for members in (sorted({*taken, *selection.doubtful}), taken):
        channels = [selection.channels[index] for index in members]
        grid = layout.given_grid(hints.grid) if hints.grid else layout.stated_grid(path, channels)
        if grid and len(grid.places) == len(members):
            grid = replace(grid, places=grid.places[np.isin(members, taken)])
            grid = replace(grid, spacings=(hints.spacing, hints.spacing)) if hints.spacing else grid
            return layout.transposed(grid) if hints.transpose else grid
    if hints.grid or hints.spacing or hints.transpose:
        cause = (
            f"its {len(taken)} channels do not fit the grid {hints.grid}"
            if hints.grid
            else "its grid is not known"
        )
        raise InputError(
            f"{path}: {cause}.\n"
            "Choose one grid's channels by --channels. Give --grid ROWSxCOLUMNS if they are listed "
            "row by row, or the grid's code, such as GR08MM1305."
        )
    if len(taken) > 1 and BIPOLAR not in (_MONTAGES.get(hints.montage or ""), channels[0].montage):
        log.warning(
            "%s does not say how these channels lie, so each is taken by itself. For a grid, set --grid.",
            path,
        )
    return Grid((1, len(taken)), np.arange(len(taken)), (np.nan, np.nan))


def _firings(content: Content, selection: Selection) -> list[Floats]:
    """Those that were found on the chosen grid, or all if none is named after a grid."""
    chosen, groups = (
        selection.channels[selection.taken[0]].group,
        {channel.group for channel in selection.channels},
    )
    keys = [key for key in content.firings if key in chosen or not any(key in group for group in groups)]
    return [train for key in keys for train in content.firings[key]]


def _resampled(force: Channel | None, rate: float, part: slice) -> Floats:
    places = np.arange(part.start, part.stop) * ((force and force.rate) or rate) / rate
    if force is None or (first := int(places[0])) >= force.samples:
        return np.full(len(places), np.nan)
    values = read_channels([force], slice(first, min(int(places[-1]) + 2, force.samples)))[:, 0]
    return np.interp(places - first, np.arange(len(values)), values)
