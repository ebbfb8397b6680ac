"""Record a healthy, a myopathic and a neuropathic biceps, and draw them side by side: python conditions.py"""

from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import myocouple

HERE = Path(__file__).parent
SEVERITY = 0.6


def recordings() -> dict[str, myocouple.Recording]:
    subject = myocouple.Subject(HERE)
    return {"healthy": subject.record()} | {
        kind: subject.replace({"units.disease": {"kind": kind, "severity": SEVERITY}}).record()
        for kind in ("myopathy", "neuropathy")
    }


def nearest(made: myocouple.Recording, count: int = 3) -> np.ndarray:
    """Of the units that fire, those with the largest potentials at the needle."""
    fires = np.array([len(times) > 0 for times in made.firings])
    return np.argsort(-made.muap_measures()["amplitude"] * fires)[:count]


def means(made: myocouple.Recording) -> dict[str, float]:
    return {name: values[nearest(made)].mean() for name, values in made.muap_measures().items()}


def draw(panels: np.ndarray, name: str, made: myocouple.Recording) -> None:
    shown, found = (made.times >= 2000) & (made.times < 2400), means(made)
    for panel, channel in zip(panels, ["needle", "r5c1"], strict=False):
        panel.plot(made.times[shown], made.emg[shown, made.channels.index(channel)], linewidth=0.6)
        panel.set(ylabel=f"{channel} (mV)", xmargin=0)
    potentials = made.muaps[nearest(made), : int(0.025 * made.rate), made.channels.index("needle")].T
    panels[2].plot(1000 * np.arange(len(potentials)) / made.rate, potentials, linewidth=0.9)
    panels[2].set(xlabel="time (ms)", ylabel="nearest units (mV)", xmargin=0)
    panels[2].set_title("{amplitude:.2f} mV, {duration:.1f} ms, {area:.2f} mV ms".format(**found), size=10)
    panels[0].set_title(f"{name}: at most {made.max_force:.0f} N")


if __name__ == "__main__":
    figure, columns = plt.subplots(3, 3, sharey="row", figsize=(10, 6), layout="constrained")
    (out := HERE / "results").mkdir(exist_ok=True)
    for panels, (name, made) in zip(columns.T, recordings().items(), strict=True):
        draw(panels, name, made)
        with TemporaryDirectory(dir=out) as folder:
            (made.export(folder, "wav")[0] / "needle.wav").replace(out / f"{name}.wav")
    for panel in columns[:, 1:].flat:
        panel.set_ylabel("")
    figure.savefig(out / "conditions.png", dpi=90)
    print("The plot is results/conditions.png, and the sounds lie beside it.")
