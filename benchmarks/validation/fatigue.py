"""How long the thigh holds a force, and what its EMG does until then."""

import numpy as np
from matplotlib.figure import Figure

import myocouple
from benchmarks.validation.human import THIGH
from benchmarks.validation.report import Report
from myocouple.comparison.features import features

SIGNS = "median frequency, monopolar (Hz)", "median frequency, SD (Hz)", "velocity (m/s)", "RMS, SD (uV)"
_WINDOW = 5.0
"""In s."""


def endurance_of_people(share: float) -> float:
    """In s, for all joints together (Frey Law and Avin 2010)."""
    return 21.92 * share**-1.98


def hold(share: float, seed: int = 0, steps: int = 2) -> tuple[float, np.ndarray]:
    """The time of the failure in s, and the (steps, signs) changes in % from the start up to it."""
    subject = myocouple.Subject(THIGH, {"fatigue.enabled": True, "units.seed": seed})
    made = subject.record(end=1500 * endurance_of_people(share), drive=share)
    failure = made.fatigue.failure / 1000
    windows = [features(made, start, start + _WINDOW) for start in np.linspace(1, failure - _WINDOW, steps)]
    signs = np.array([[window.values[name] for name in SIGNS] for window in windows])
    return failure, 100 * (signs / signs[0] - 1)


def main(report: Report) -> None:
    report.table("force", "people, s", "the thigh, s", *(f"{name}, change in %" for name in SIGNS))
    for share in (0.3, 0.5, 0.7):
        found = np.array(
            [[failure, *signs[-1]] for failure, signs in (hold(share, seed) for seed in range(3))]
        )
        spans = (f"{column.min():.0f} to {column.max():.0f}" for column in found.T)
        report.row(f"{share:.0%}", f"{endurance_of_people(share):.0f}", *spans)
    failure, signs = hold(0.5, steps=16)
    figure = Figure(figsize=(8, 3), layout="constrained")
    times = np.linspace(1, failure - _WINDOW, len(signs)) + _WINDOW / 2
    for axes, columns in zip(figure.subplots(1, 2), (slice(0, 3), slice(3, 4)), strict=True):
        axes.plot(times, signs[:, columns], "o-", label=[name.split(" (")[0] for name in SIGNS[columns]])
        axes.set(xlabel="time (s)", ylabel="change (%)")
        axes.legend(frameon=False)
    figure.savefig(report.images / "validation-fatigue.png", dpi=90)
