"""The preset human-2: the ranges that it was calibrated to, and effects that it was not."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import myocouple
from adapter.arrays import Floats
from benchmarks.validation.report import Report
from benchmarks.validation.runs import ROOT
from myocouple.comparison.features import features, with_joint_firing
from myocouple.recording.result import Recording

THIGH = ROOT / "tutorials" / "thigh-recording"
RANGES = {
    "RMS, monopolar (uV)": (60, 400),
    "RMS, SD (uV)": (25, 150),
    "median frequency, monopolar (Hz)": (40, 90),
    "median frequency, SD (Hz)": (60, 120),
    "kurtosis, monopolar": (3, 7),
    "kurtosis, SD": (3, 7),
    "SD MUAP peak-to-peak (uV)": (100, 700),
    "SD MUAP duration (ms)": (5, 16),
    "SD MUAP median frequency (Hz)": (65, 135),
    "SD MUAP half-width (mm)": (6, 18),
    "SD MUAP velocity (m/s)": (3, 5.5),
    "firing rate (Hz)": (6, 20),
    "interval CoV": (0.05, 0.25),
}
GRID_RANGES = {
    "RMS, SD at 8 mm over monopolar": (0.12, 0.35),
    "correlation along, 32 mm": (0.6, 1),
    "correlation along, 64 mm": (0.4, 1),
    "correlation across, 32 mm": (0.45, 0.92),
    "first component of 32 mm": (0.85, 1),
    "spectral slope, monopolar": (-5.2, -1.8),
    "skewness, monopolar": (-0.2, 0.8),
    "velocity (m/s)": (3.3, 5.2),
    "coherence, 1 to 4 Hz": (0.5, 0.9),
    "excess of firings within 5 ms (%)": (5, 40),
    "force CoV (%)": (0, 2.5),
}
STRENGTH = ("maximal force (N)", "SD RMS at half of it (%)", "all potentials summed (mV)")
ARM = {"limb.geometry": "upper-arm"}
type Keys = Mapping[str, Any]


def measured(case: Path, keys: Keys) -> dict[str, float]:
    made = myocouple.record(case, {"time.end": 25_000, "recording.noise": 0.0035, **keys})
    return with_joint_firing({"": features(made)})[""].values


def strength(case: Path, keys: Keys) -> dict[str, float]:
    """The active muscle's M-wave is that of the channel where it is largest."""
    subject = myocouple.Subject(case, keys)
    half, full = (subject.record(end=5000, drive=drive) for drive in (0.5, 1))
    weak, strong = (features(made).values["RMS, SD (uV)"] for made in (half, full))
    wave = full.muaps[: full.muscles.count(full.muscles[0])].sum(axis=0)
    found = full.force[full.times > 1000].mean(), 100 * weak / strong, np.ptp(wave, axis=0).max()
    return dict(zip(STRENGTH, map(float, found), strict=True))


def sd_profile(case: Path, keys: Keys, power: float = 0) -> tuple[Floats, Floats, float]:
    """Along the middle column: the SD channels' z and RMS, and that of the junctions, weighted by a `power`
    of their units' amplitudes."""
    made = myocouple.record(case, {"time.end": 10_000, **keys, "electrodes.montage": "single-differential"})
    column = slice(made.grid[1] // 2, None, made.grid[1])
    return (
        made.positions[column, 2],
        1000 * made.emg[:, column].std(axis=0),
        np.average(made.units["junction"][:, 2], weights=np.ptp(made.muaps, axis=1).max(axis=1) ** power),
    )


def sped_up(case: Path, factor: float) -> Recording:
    """With membranes and cables that are faster by a factor, as at another temperature or under fatigue."""
    faster = {
        "membrane.constants": {"q": 2 * factor, "area_ratio": 4.8 / factor, "g_T": 0.375 * factor},
        "units.cm": 1 / factor,
    }
    return myocouple.record(case, {"time.end": 25_000, **faster})


def velocity_and_frequency(made: Recording) -> tuple[float, float]:
    """The mean velocity and the SD median frequency."""
    return made.units["velocity"].mean(), features(made).values["median frequency, SD (Hz)"]


def cancellation(case: Path, keys: Keys, drive: float) -> float:
    """The share of the rectified unit potentials that the rectified SD signal has lost."""
    own = {"time.end": 5000, "firing.drive": drive, "electrodes.montage": "single-differential"}
    made = myocouple.record(case, {**keys, **own})
    apart = np.abs(made.muaps).sum(axis=(1, 2)) @ list(map(len, made.firings))
    return 1 - np.abs(made.emg).sum() / apart


def force_at(case: Path, keys: Keys, rate: float) -> float:
    """Of the tetanic force, when all units fire at one rate."""
    count = myocouple.Subject(case, keys).settings["units"]["count"]
    made = myocouple.record(
        case, {**keys, "time.end": 3000, "firing": {"times": [np.arange(0, 3000, 1000 / rate)] * count}}
    )
    return made.force[made.times > 1000].mean() / made.units["tetanic_force"][:count].sum()


def main(report: Report) -> None:
    subjects = [[{**limb, "units.seed": seed} for seed in range(3)] for limb in ({}, ARM)]
    limbs = [[measured(THIGH, keys) | strength(THIGH, keys) for keys in seeds] for seeds in subjects]
    report.table("feature", "range", "the thigh", "the arm")
    for name in [*RANGES, *GRID_RANGES, *STRENGTH]:
        spans = [(RANGES | GRID_RANGES).get(name), *([x[name] for x in seeds] for seeds in limbs)]
        report.row(name, *(f"{min(span):.3g} to {max(span):.3g}" if span else "" for span in spans))
    fats, factors, drives, rates = (
        (0.3, 0.7, 1.2),
        (0.7, 0.85, 1.0),
        (0.02, 0.1, 0.25, 0.5, 1),
        (2, 5, 10, 15, 20, 25, 30, 40, 60),
    )
    by_fat = [measured(THIGH, {"limb.fat_thickness": fat}) for fat in fats]
    z, rms, junction = sd_profile(THIGH, {}, 4)
    curves = {
        "fat (cm); SD RMS (uV)": (fats, [own["RMS, SD (uV)"] for own in by_fat]),
        "fat (cm); SD median frequency (Hz)": (fats, [own["median frequency, SD (Hz)"] for own in by_fat]),
        "from the junctions (cm); SD RMS (uV)": (z - junction, rms),
        "velocity (m/s); SD median frequency (Hz)": np.transpose(
            [velocity_and_frequency(sped_up(THIGH, factor)) for factor in factors]
        ),
        "share of maximal force; cancellation": (
            drives,
            [cancellation(THIGH, {}, drive) for drive in drives],
        ),
        "rate (Hz); share of tetanic force": (rates, [force_at(THIGH, {}, rate) for rate in rates]),
    }
    report.table("cause; effect", "values")
    for name, (x, y) in curves.items():
        report.row(name, ", ".join(f"{a:.3g}: {b:.3g}" for a, b in zip(x, y, strict=True)))
    figure = Figure(figsize=(9, 5), layout="constrained")
    for axes, (name, (x, y)) in zip(figure.subplots(2, 3).flat, curves.items(), strict=True):
        axes.plot(x, y, "o-")
        axes.set(xlabel=name.split("; ")[0], ylabel=name.split("; ")[1], ylim=(0, None))
    figure.savefig(report.images / "validation-human.png", dpi=80)
