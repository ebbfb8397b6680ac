"""Draw the EMG of the held and of the free muscle side by side: python plot.py [HELD FREE]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

GAP = 25
"""From one channel to the next, in mV."""

folders = [Path(name) for name in sys.argv[1:]] or [
    Path(__file__).with_name(n) for n in ("results-held", "results")
]
figure = Figure(figsize=(9, 5), layout="constrained")
panels = figure.subplots(2, 2, sharex=True, height_ratios=[3, 1])
for folder, title, label, (top, bottom) in zip(
    folders, ("held", "free"), ("force (N)", "length (cm)"), panels.T, strict=True
):
    emg, tendon = (np.loadtxt(folder / name, delimiter=",", skiprows=1) for name in ("emg.csv", "force.csv"))
    channels = np.arange(emg.shape[1] - 1)
    top.plot(emg[:, 0], emg[:, 1:] + GAP * channels, color="C0", linewidth=0.8)
    top.set(title=title, ylabel=f"channel ({GAP} mV apart)", ylim=(-GAP, GAP * len(channels)))
    top.set_yticks(GAP * channels, channels)
    bottom.plot(tendon[:, 0], tendon[:, -1], color="C3")
    bottom.set(xlabel="time (ms)", ylabel=label)
figure.savefig(folders[1] / "held-and-free.png", dpi=90)
print(f"The plot is {folders[1] / 'held-and-free.png'}")
