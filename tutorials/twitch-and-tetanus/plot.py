"""Draw the force over time and against the firing rate: python plot.py [RESULTS]"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PHASE = 400
"""Each rate lasts this many ms, and its force is read over the second half."""

results = Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).with_name("results")
times, forces = np.loadtxt(results / "force.csv", delimiter=",", skiprows=1).T
firings = np.loadtxt(results / "firings.csv", delimiter=",", skiprows=1, ndmin=2)[:, 1]
figure = Figure(figsize=(9, 3.2), layout="constrained")
left, right = figure.subplots(1, 2, sharey=True, width_ratios=[2, 1])
left.plot(times, forces, linewidth=1)
left.plot(firings, 0 * firings, "k|")
left.set(xlabel="time (ms)", ylabel="force (N)")
print("| rate in Hz | mean force in N | ripple |\n|---|---|---|")
for end in range(2 * PHASE, int(times[-1]) + 2, PHASE):
    rate = 1000 / PHASE * np.count_nonzero((firings > end - PHASE - 0.1) & (firings < end - 0.1))
    late = forces[(times >= end - PHASE / 2) & (times < end)]
    right.errorbar(rate, late.mean(), [[late.mean() - late.min()], [late.max() - late.mean()]], fmt="oC0")
    print(f"| {rate:g} | {late.mean():.3f} | {np.ptp(late) / late.mean():.0%} |")
right.set(xlabel="firing rate (Hz)")
figure.savefig(results / "force.png", dpi=90)
print(f"\nThe plot is {results / 'force.png'}")
