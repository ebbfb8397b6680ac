"""Two recordings side by side: a stretch of signal, the spectrum, the RMS map and the largest unit's
potential."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from myocouple.comparison.features import Features


def comparison_figure(named: Mapping[str, Features]) -> Figure:
    """The panels of a row share their scale."""
    figure = Figure(figsize=(4.6 * len(named) + 0.6, 10), layout="constrained")
    panels = figure.subplots(4, len(named), squeeze=False, sharey="row")
    maps = {name: next(iter(found.signals.values())).rms for name, found in named.items()}
    largest = max(np.nan_to_num(rms).max() for rms in maps.values())
    gap = 0.6 * max(
        (np.nanmax(np.ptp(found.largest, axis=0)) for found in named.values() if found.largest is not None),
        default=1,
    )
    for (name, found), (trace, spectrum, rms_map, unit) in zip(named.items(), panels.T, strict=True):
        for offset, (kind, summary) in enumerate(found.signals.items()):
            sizes, is_shown = summary.rms.ravel(), summary.frequencies <= 600
            if not (is_live := np.isfinite(sizes)).any():
                continue
            typical = np.nanargmin(np.abs(sizes - np.nanmedian(sizes)))
            shown = summary.excerpt.reshape(-1, len(sizes))[:, typical]
            times = found.span[0] + np.arange(len(shown)) / found.rate
            trace.plot(times, shown - 4 * offset * largest, linewidth=0.7)
            power = np.median(summary.power[is_shown][:, is_live], axis=1)
            spectrum.semilogy(summary.frequencies[is_shown], power, label=kind)
        trace.set(xlabel="time (s)", ylabel="a typical channel (uV)", xmargin=0)
        trace.set_title(name, parse_math=False)
        spectrum.set(xlabel="frequency (Hz)", ylabel="median power (uV2/Hz)", xmargin=0)
        spectrum.legend(frameon=False)
        image = rms_map.imshow(maps[name].T, vmin=0, vmax=largest, origin="lower", aspect="auto")
        rms_map.set(xlabel="row", ylabel="column")
        if found.largest is None:
            unit.text(
                0.5, 0.5, "No unit with known firings on a grid.", ha="center", transform=unit.transAxes
            )
            continue
        column = found.largest[:, :, np.nan_to_num(np.ptp(found.largest, axis=0)).max(axis=0).argmax()]
        unit.plot(
            np.arange(len(column)) * 1000 / found.rate,
            column + gap * np.arange(column.shape[1]),
            "C1",
            linewidth=0.9,
        )
        unit.set(xlabel="time (ms)", ylabel="the largest unit, SD, row over row (uV)", xmargin=0)
    figure.colorbar(image, ax=panels[2], label="RMS (uV)")
    return figure
