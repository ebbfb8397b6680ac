"""A recording as CSV tables."""

from dataclasses import astuple
from pathlib import Path

import numpy as np

from myocouple.recording.muap_measures import AUDIBLE, MEASURES, muap_measures
from myocouple.recording.signals import Signals
from participants.common.settings.tables import write_table

_UNITS_OF_FACTS = {
    "fibres": "",
    "area": "_cm2",
    "diameter": "_um",
    "velocity": "_m_per_s",
    "twitch_time": "_ms",
    "tetanic_force": "_N",
}


def formatted(rows: np.ndarray, row_format: str) -> str:
    return row_format * len(rows) % tuple(rows.ravel().tolist())


def write_emg(path: Path, recording: Signals) -> None:
    _write_signals(path, recording, recording.channels, [recording.emg])


def write_force(path: Path, recording: Signals) -> None:
    names = ["force_N", *(f"{name}_N" for name in recording.other_forces)]
    _write_signals(path, recording, names, [recording.force, *recording.other_forces.values()])


def write_electrodes(path: Path, recording: Signals) -> None:
    write_table(path, ["name", "x", "y", "z"], zip(recording.channels, *recording.positions.T, strict=True))


def write_firings(path: Path, recording: Signals) -> None:
    write_table(path, ["unit", "time_ms"], [])
    with path.open("a", encoding="utf-8") as file:
        for start in np.arange(0, len(recording.emg) / recording.rate * 1000, 20_000):
            file.write(formatted(np.column_stack(recording.firings_in(start, start + 20_000)), "%d,%.12g\n"))


def write_units(path: Path, recording: Signals) -> None:
    """Each unit's muscle, and what else is known of it by a single number."""
    facts = {name: recording.units[name] for name in _UNITS_OF_FACTS if name in recording.units}
    rows = zip(range(len(recording.firings)), recording.muscles, *facts.values(), strict=True)
    write_table(path, ["unit", "muscle", *(name + _UNITS_OF_FACTS[name] for name in facts)], rows)


def write_trials(path: Path, recording: Signals) -> None:
    write_table(path, ["gesture", "start_ms", "end_ms"], map(astuple, recording.trials))


def write_needles(path: Path, recording: Signals) -> None:
    places = recording.positions[recording.on_skin :]
    rows = ((*astuple(own), *place) for own, place in zip(recording.needles, places, strict=True))
    write_table(path, ["channel", "needle", "kind", "muscle", "x", "y", "z"], rows)


def write_muap_measures(path: Path, recording: Signals) -> None:
    """Of the units that each of the needles' channels sees."""
    assert recording.muaps is not None
    rows: list[tuple] = []
    for column, own in enumerate(recording.needles, recording.on_skin):
        measures = muap_measures(recording.muaps[:, :, column], recording.rate)
        seen = np.flatnonzero(measures["amplitude"] >= AUDIBLE)
        rows += [(own.channel, unit, *(values[unit] for values in measures.values())) for unit in seen]
    names = ["_".join([name, *unit.split()]) for name, unit in MEASURES.items()]
    write_table(path, ["channel", "unit", *names], rows)


def _write_signals(path: Path, recording: Signals, names: list[str], signals: list[np.ndarray]) -> None:
    write_table(path, ["time_ms", *names], [])
    with path.open("a", encoding="utf-8") as file:
        for block in recording.blocks():
            times = np.arange(block.start, block.stop) * 1000 / recording.rate
            file.write(
                formatted(
                    np.column_stack([times, *(signal[block] for signal in signals)]),
                    "%.12g" + ",%.7g" * len(names) + "\n",
                )
            )
