"""The forearm under a sleeve of 4 x 16 electrodes, in the features of real ones. It was not tuned to them."""

import numpy as np

import myocouple
from benchmarks.validation.report import Report
from myocouple.comparison.features import features

SLEEVE = {
    "limb.geometry": "forearm",
    "electrodes": {"rows": 4, "columns": 16, "spacing": 1.43, "centre": [0.35, 0.5]},
    "recording": {"rate": 1000, "noise": 0.0035},
}
GESTURES = "flexion", "extension", "fist", "open_hand"
_SHOWN = (
    "RMS, monopolar (uV)",
    "median frequency, monopolar (Hz)",
    "spectral slope, monopolar",
    "skewness, monopolar",
    "kurtosis, SD",
    "RMS, SD over monopolar",
    "correlation along, 32 mm",
    "correlation across, 32 mm",
    "first component of 32 mm",
)


def main(report: Report) -> None:
    subject = myocouple.Subject(settings=SLEEVE)
    report.table("feature", "from", "to")
    trials = ({"trials": [{"gesture": name, "hold": 6000, "variation": 0}]} for name in GESTURES)
    found = [features(subject.replace(keys).record(), 1, 6).values for keys in trials]
    for name in _SHOWN:
        values = [gesture[name] for gesture in found]
        report.row(name, f"{np.min(values):.3g}", f"{np.max(values):.3g}")
