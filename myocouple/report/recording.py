"""The report's sections for a recording. What they embed is bounded, however long the recording is."""

import base64
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from myocouple.recording.loading import streamed
from myocouple.recording.signals import Fatigue, Signals
from myocouple.recording.spectra import median_frequency, power_spectrum
from myocouple.report import markup
from myocouple.report.geometry import geometry
from myocouple.report.markup import drawing, paragraph
from myocouple.report.needles import needles
from myocouple.results import RunResults

_BINS, _OVERVIEW_VALUES, _EXCERPT_VALUES, _MUAP_VALUES, _MOST_TICKS = 1600, 120_000, 700_000, 900_000, 20_000


def sections(run: RunResults) -> Iterator[tuple[str, str]]:
    with streamed(run.folder) as recording:
        first, count, lows, highs, rms = _survey(recording)
        excerpt = recording.emg[first : first + count, : recording.on_skin]
        content = _signals(recording, first, excerpt, lows, highs) | _muaps(recording)
        whole = count == len(recording.emg)
        times = f"{first / recording.rate:.3g} to {(first + count) / recording.rate:.3g} s"
        note = "Scroll to zoom, and drag to move."
        note += (
            ""
            if whole
            else f" Single samples and firings are shown for the shaded part, {times}; recording.h5 has all."
        )
        viewer = Path(__file__).with_name("recording.html").read_text().split("<!-- units -->")
        yield "EMG, firings and force", paragraph(note) + markup.data("recording-data", content) + viewer[0]
        note = "The spectrum is that of " + ("the whole recording." if whole else "the shaded part.")
        yield "Spectrum and RMS map", paragraph(note) + drawing(_spectrum_and_map(recording, excerpt, rms))
        if recording.needles:
            yield "Needles", needles(recording, first + count // 2)
        if recording.fatigue:
            yield "Fatigue", _fatigue(recording.fatigue, recording.muscles)
        yield "Unit potentials", viewer[1]
        note = paragraph("At rest. A circle has the root-mean-square radius of a unit's territory.")
        details = markup.folded(
            "The anatomy in numbers",
            markup.listing("\n".join(run.summary.get("recording", {}).get("anatomy", []))),
        )
        if run.preview:
            yield "Geometry", note + drawing(geometry(run.preview, recording.positions)) + details


def _survey(recording: Signals) -> tuple[int, int, np.ndarray, np.ndarray, np.ndarray]:
    """The start and the length of the strongest excerpt, the (bins, channels) extremes, and each channel's
    RMS. These are of the skin."""
    samples, channels = len(recording.emg), recording.on_skin
    width = -(-samples // min(_BINS, max(_OVERVIEW_VALUES // channels, 50)))
    lows, highs, squares = [], [], np.zeros(channels)
    for block in recording.blocks(width):
        values = recording.emg[block, :channels]
        binned = np.pad(values, ((0, -len(values) % width), (0, 0)), "edge").reshape(-1, width, channels)
        lows.append(binned.min(axis=1))
        highs.append(binned.max(axis=1))
        squares += np.einsum("sc,sc->c", values, values)
    low, high, count = np.concatenate(lows), np.concatenate(highs), min(samples, _EXCERPT_VALUES // channels)
    strength = np.convolve((high - low).sum(axis=1), np.ones(max(count // width, 1)), "valid")
    return min(int(strength.argmax()) * width, samples - count), count, low, high, np.sqrt(squares / samples)


def _signals(
    recording: Signals, first: int, excerpt: np.ndarray, lows: np.ndarray, highs: np.ndarray
) -> dict[str, Any]:
    limits = np.maximum(np.maximum(-lows, highs).max(axis=0), 1e-12).astype(float)
    step, end = 1000 / recording.rate, len(recording.emg) * 1000 / recording.rate
    units, times = recording.firings_in(first * step, (first + len(excerpt)) * step)
    bins = min(_BINS, _OVERVIEW_VALUES * 8 // len(recording.firings))
    raster = [
        np.bincount((own / end * bins).astype(int), minlength=bins)[:bins] > 0 for own in recording.firings
    ]
    force = recording.force[:: -(-len(recording.force) // _BINS)]
    return {
        "end": end,
        "step": step,
        "grid": recording.grid,
        "channels": recording.channels,
        "limits": limits.tolist(),
        "bins": len(lows),
        "lows": _bytes(lows.T, limits[:, None]),
        "highs": _bytes(highs.T, limits[:, None]),
        "excerpt": {"first": first, "count": len(excerpt), "values": _bytes(excerpt.T, limits[:, None])},
        "raster": {"bins": bins, "bits": base64.b64encode(np.packbits(raster)).decode()},
        "ticks": [units.tolist(), times.round(2).tolist()] if len(units) <= _MOST_TICKS else None,
        "force": [float(f"{value:.4g}") for value in force],
    }


def _muaps(recording: Signals) -> dict[str, Any]:
    assert recording.muaps is not None
    muaps, own = recording.muaps[:, :, : recording.on_skin], recording.units
    limits = np.maximum(np.abs(muaps).max(axis=(1, 2)), 1e-12)
    length = (
        np.flatnonzero((np.abs(muaps).max(axis=2) >= 0.02 * limits[:, None]).any(axis=0)).max(initial=1) + 1
    )
    every = -(-length // 100)
    kept = np.sort(np.argsort(-limits, kind="stable")[: max(_MUAP_VALUES // muaps[0, :length:every].size, 1)])
    shown = muaps[kept, :length:every]
    labels = [
        f"unit {k} of {own['muscle'][k]}: {1000 * np.ptp(muaps[k], axis=0).max():.3g} uV from peak to peak, "
        f"{own['fibres'][k]} fibres, {own['velocity'][k]:.2f} m/s, {len(recording.firings[k])} firings"
        for k in kept
    ]
    fires = np.array([len(recording.firings[k]) > 0 for k in kept])
    values = _bytes(shown.mT, limits[kept, None, None])
    content = {
        "labels": labels,
        "count": shown.shape[1],
        "span": length * 1000 / recording.rate,
        "values": values,
    }
    return {"units": len(muaps), "muaps": content | {"first": int((limits[kept] * fires).argmax())}}


def _spectrum_and_map(recording: Signals, excerpt: np.ndarray, rms: np.ndarray) -> Figure:
    figure = Figure(figsize=(9, 3.4))
    left, right = figure.subplots(
        1, 2, width_ratios=[2.2, 1], gridspec_kw={"left": 0.08, "right": 0.95, "bottom": 0.15}
    )
    frequencies, power = power_spectrum(1000 * excerpt, recording.rate, 0.25)
    if len(frequencies) > 1 and (density := power.mean(axis=1)).any():
        left.semilogy(frequencies, np.maximum(density, 1e-7 * density.max()), linewidth=1)
        left.set_title(
            "mean of the channels; median frequency "
            f"{median_frequency(frequencies, density[:, None])[0]:.0f} Hz"
        )
    left.set(xlabel="frequency (Hz)", ylabel="power (uV2/Hz)", xmargin=0)
    shown = right.imshow(1000 * rms.reshape(recording.grid), origin="lower", aspect="auto")
    right.set(xlabel="column", ylabel="row")
    right.locator_params(integer=True, min_n_ticks=1)
    figure.colorbar(shown, ax=right, label="RMS (uV)")
    return figure


def _fatigue(fatigue: Fatigue, muscles: list[str]) -> str:
    """Some units of the active muscle, from the first to the last."""
    figure, shown = (
        Figure(figsize=(9, 3.4), layout="constrained"),
        slice(None, None, len(fatigue.times) // _BINS + 1),
    )
    units = np.unique(np.linspace(0, muscles.count(muscles[0]) - 1, 6).astype(int))
    courses = {"capacity": fatigue.capacity, "velocity (m/s)": fatigue.velocity}
    for axes, (label, values) in zip(figure.subplots(1, 2), courses.items(), strict=True):
        axes.plot(fatigue.times[shown] / 1000, values[shown, units], label=[f"unit {unit}" for unit in units])
        axes.set(xlabel="time (s)", ylabel=label, xmargin=0)
        if fatigue.failure is not None:
            axes.axvline(fatigue.failure / 1000, color="0.5", linestyle=":")
    figure.axes[0].legend(frameon=False)
    failed = [f"{name} at {time / 1000:g} s" for name, time in fatigue.failures.items() if time is not None]
    return paragraph(f"The task failed: {', '.join(failed)}." if failed else "No task failed.") + drawing(
        figure
    )


def _bytes(values: np.ndarray, limits: np.ndarray) -> str:
    """In 127ths of the limits."""
    return base64.b64encode(np.rint(127 * values / limits).astype(np.int8).tobytes()).decode()
