"""The picture of `Recording.plot`."""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.figure import Figure

from myocouple.recording.signals import Signals

_MOST_ROWS, _MOST_POINTS = 16, 4000


def overview(recording: Signals, start: float, end: float) -> Figure:
    """From one time in ms to another."""
    forces = {} if np.isnan(recording.force[0]) else {recording.muscles[0]: recording.force}
    forces |= recording.other_forces
    rows, columns = recording.grid
    groups = [np.arange(rows) * columns + columns // 2, np.arange(recording.on_skin, len(recording.channels))]
    groups = [group[:: -(-len(group) // _MOST_ROWS)] for group in groups if len(group)]
    heights = [3, 2][: len(groups)] + [1.5, 1][: 1 + bool(forces)]
    figure, panels = plt.subplots(
        len(heights), sharex=True, height_ratios=heights, figsize=(9, 6), layout="constrained"
    )
    first = int(start * recording.rate / 1000)
    samples = slice(first, max(int(end * recording.rate / 1000), first + 1))

    def draw(panel: int, values: np.ndarray, **style: object) -> None:
        """A long signal is drawn by the extremes of its stretches."""
        starts = np.arange(0, len(values), -(-len(values) // _MOST_POINTS))
        extremes = np.column_stack([pick.reduceat(values, starts) for pick in (np.minimum, np.maximum)])
        panels[panel].plot(
            np.repeat(first + starts, 2) / recording.rate, extremes.ravel(), linewidth=0.6, **style
        )

    for panel, channels in enumerate(groups):
        emg = recording.emg[samples, channels]
        gap = float(f"{np.abs(emg).max():.1g}") or 1.0
        for row, signal in enumerate(emg.T):
            draw(panel, signal - row * gap, color="k")
        names = [recording.channels[channel] for channel in channels]
        panels[panel].set_yticks(-gap * np.arange(len(names)), names, parse_math=False)
        label = f"EMG, {gap:g} mV between rows" if len(names) > 1 else f"EMG, up to {gap:g} mV"
        panels[panel].set_ylabel(label, fontsize="small" if panel else None)
    units, times = recording.firings_in(start, end)
    panels[len(groups)].plot(times / 1000, units, "|", markersize=2, rasterized=True)
    panels[len(groups)].set(ylabel="unit", ylim=(-1, len(recording.firings)))
    for name, force in forces.items():
        draw(-1, force[samples], label=name.replace("$", r"\$"))
    if forces:
        panels[-1].set(ylabel="force (N)")
        panels[-1].legend(loc="upper left", frameon=False)
    panels[-1].set(xlabel="time (s)", xlim=(start / 1000, end / 1000))
    return figure
