"""Hold a force by feedback while the muscle tires: python loop.py"""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import myocouple

HERE = Path(__file__).parent
TARGET, STEP = 35.0, 20.0  # N, ms
PROPORTIONAL, INTEGRAL = 0.003, 0.03  # excitation for each N of error, and for each N s


def hold(seconds: float) -> np.ndarray:
    """For each step: its time in s, the excitation, the force in N, and the RMS over the muscle in uV."""
    stream, summed, drive, rows = myocouple.Subject(HERE).stream(), 0.0, 0.0, []
    while stream.time < 1000 * seconds:
        block = stream.step(STEP, drive={"flexor_carpi_radialis": drive})
        error = TARGET - block.force[-1]
        summed = np.clip(summed + INTEGRAL * error * STEP / 1000, 0, 1)
        drive = np.clip(summed + PROPORTIONAL * error, 0, 1)
        rows.append([stream.time / 1000, drive, block.force.mean(), 1000 * block.emg[:, 0].std()])
    return np.array(rows)


if __name__ == "__main__":
    times, *courses = hold(60).T
    figure, panels = plt.subplots(3, sharex=True, figsize=(8, 5), layout="constrained")
    for panel, course, label in zip(panels, courses, ["excitation", "force (N)", "RMS (uV)"], strict=True):
        panel.plot(times, course, linewidth=0.6)
        panel.set(ylabel=label, xmargin=0)
    panels[1].axhline(TARGET, color="k", linestyle=":")
    panels[2].set(xlabel="time (s)")
    (HERE / "results").mkdir(exist_ok=True)
    figure.savefig(HERE / "results" / "loop.png", dpi=90)
    print(f"The force is {courses[1][times > 3].mean():.1f} N. The plot is results/loop.png")
