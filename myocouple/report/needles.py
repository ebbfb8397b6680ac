"""The report's section on needles: each one's signal and sound, and the units' potentials with their
measures."""

import io

import numpy as np
from matplotlib.figure import Figure

from myocouple.recording.formats.wav import write_sound
from myocouple.recording.muap_measures import AUDIBLE, MEASURES, muap_measures
from myocouple.recording.signals import Signals
from myocouple.report import markup

_MOST_CHANNELS, _MOST_UNITS, _SHOWN = 8, 100, (2, 6)
"""The last is the rows and columns of the units that are drawn."""
_TRACE, _SOUND, _MOST_SOUND = 0.5, 4.0, 100_000
"""In s, and the last in samples."""


def needles(recording: Signals, middle: int) -> str:
    """Signals are taken around a `middle` sample."""
    every = -(-len(recording.needles) // _MOST_CHANNELS)
    note = f"The measures are of the potentials before the amplifier, from {AUDIBLE:g} mV on. Positive is up."
    note += " The units that fire come first."
    note += f" One channel in {every} is shown; the format csv has the measures of all." * (every > 1)
    parts = [markup.paragraph(note)]
    for column, own in list(enumerate(recording.needles, recording.on_skin))[::every]:
        title, content = f"{own.channel}: {own.kind}, in {own.muscle}", _channel(recording, column, middle)
        parts.append(markup.folded(title, content, is_open=len(parts) == 1))
    return "".join(parts)


def _channel(recording: Signals, column: int, middle: int) -> str:
    assert recording.muaps is not None
    muaps = recording.muaps[:, :, column]
    measures = muap_measures(muaps, recording.rate)
    is_silent = np.array([len(times) == 0 for times in recording.firings])
    order = np.lexsort([-measures["amplitude"], is_silent])
    seen = order[measures["amplitude"][order] >= AUDIBLE][:_MOST_UNITS]
    header = ["unit", "muscle", "firings"]
    header += [f"{name.replace('_', ' ')} ({unit})".removesuffix(" ()") for name, unit in MEASURES.items()]
    muscles = recording.muscles
    rows = [
        [unit, muscles[unit], len(recording.firings[unit]), *(f"{x[unit]:.3g}" for x in measures.values())]
        for unit in seen
    ]
    signal = recording.emg[_around(recording, middle, min(_SOUND * recording.rate, _MOST_SOUND)), column]
    write_sound(sound := io.BytesIO(), [signal], recording.rate, float(np.abs(signal).max()))
    figure = _figure(recording, column, _around(recording, middle, _TRACE * recording.rate), seen)
    return markup.drawing(figure) + markup.sound(sound.getvalue()) + markup.columns(header, rows)


def _around(recording: Signals, middle: int, samples: float) -> slice:
    start = max(min(middle - int(samples / 2), len(recording.emg) - int(samples)), 0)
    return slice(start, min(start + int(samples), len(recording.emg)))


def _figure(recording: Signals, column: int, samples: slice, units: np.ndarray) -> Figure:
    assert recording.muaps is not None
    figure, (rows, columns) = Figure(figsize=(9, 4.6)), _SHOWN
    places = figure.add_gridspec(1 + rows, columns, hspace=0.7, wspace=0.45, left=0.07, right=0.99, top=0.98)
    axes = figure.add_subplot(places[0, :])
    axes.plot(np.arange(samples.start, samples.stop) / recording.rate, recording.emg[samples, column], lw=0.6)
    axes.set(xlabel="time (s)", ylabel="mV", xmargin=0)
    for place, unit in enumerate(units[: rows * columns], columns):
        muap, axes = recording.muaps[unit, :, column], figure.add_subplot(places[place])
        length = np.flatnonzero(np.abs(muap) >= 0.01 * np.abs(muap).max())[-1] + 2
        axes.plot(1000 * np.arange(len(muap))[:length] / recording.rate, muap[:length], lw=0.8)
        axes.set_title(f"unit {unit}", fontsize="small", pad=2)
        axes.tick_params(labelsize="x-small")
        axes.set(xlabel="ms" * (place >= rows * columns), ylabel="mV" * (place % columns == 0))
    return figure
