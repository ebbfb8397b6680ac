"""Train a linear classifier on half of the trials, and test it as the band turns: python classify.py
[RESULTS]

The band has every second of the recording's sensors. Turning it takes other ones.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import myocouple

WINDOW, HOP = 200, 100  # ms


def windows(made: myocouple.Recording) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Hudgins' four features as (windows, 4, sensors), with each window's gesture and trial."""
    features, gestures, trials = [], [], []
    for number, trial in enumerate(made.trials):
        for start in np.arange(trial.start, trial.end - WINDOW, HOP):
            emg = made.emg[round(start * made.rate / 1000) :][: round(WINDOW * made.rate / 1000)]
            slopes = np.diff(emg, axis=0)
            crossings = [(np.diff(np.sign(values), axis=0) != 0).mean(axis=0) for values in (emg, slopes)]
            features.append([np.abs(emg).mean(axis=0), np.abs(slopes).mean(axis=0), *crossings])
            gestures.append(trial.gesture)
            trials.append(number)
    return np.array(features), np.array(gestures), np.array(trials)


def accuracies(made: myocouple.Recording, turns: range) -> list[float]:
    """Of linear discriminant analysis on new trials, with the band turned by some numbers of sensors."""
    features, gestures, trials = windows(made)
    is_old, names = trials < len(made.trials) // 2, np.unique(gestures)

    def band(turn: int) -> np.ndarray:
        return np.roll(features, -turn, axis=2)[:, :, ::2].reshape(len(features), -1)

    known, classes = band(0)[is_old], names.searchsorted(gestures[is_old])
    means = np.array([known[classes == number].mean(axis=0) for number in range(len(names))])
    weights = np.linalg.solve(np.cov((known - means[classes]).T), means.T)
    offsets = np.diag(means @ weights) / 2
    guesses = (names[(band(turn)[~is_old] @ weights - offsets).argmax(axis=1)] for turn in turns)
    return [float(np.mean(guess == gestures[~is_old])) for guess in guesses]


def rms_by_gesture(made: myocouple.Recording) -> dict[str, np.ndarray]:
    labels = made.labels
    return {trial.gesture: 1000 * made.emg[labels == trial.gesture].std(axis=0) for trial in made.trials}


if __name__ == "__main__":
    results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
    recording = myocouple.load(results)
    step, turned = 360 / len(recording.channels), range(-5, 6)
    figure = plt.figure(figsize=(10, 4), layout="constrained")
    ring, curve = figure.add_subplot(121, projection="polar"), figure.add_subplot(122)
    for gesture, rms in rms_by_gesture(recording).items():
        ring.plot(np.radians(step * np.arange(len(rms) + 1)), [*rms, rms[0]], label=gesture)
    ring.set(title="RMS round the forearm (uV)")
    ring.legend(loc="center right", bbox_to_anchor=(-0.12, 0.5), frameon=False)
    shares = 100 * np.array(accuracies(recording, turned))
    curve.plot(step * np.array(turned), shares, "o-")
    curve.set(xlabel="the band's rotation (degrees)", ylabel="accuracy on new trials (%)", ylim=(0, 100))
    figure.savefig(results / "accuracy.png", dpi=90)
    print(
        "\n".join(
            f"{step * turn:6.1f} degrees: {share:.0f}%" for turn, share in zip(turned, shares, strict=True)
        )
    )
