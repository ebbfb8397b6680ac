"""Sound files of the needles' channels, which clinicians judge by ear."""

import re
import wave
from collections.abc import Iterable
from pathlib import Path
from typing import IO

import numpy as np

from myocouple.recording.signals import Signals

_LOUDEST = 0.9 * (2**15 - 1)


def write_wav(folder: Path, recording: Signals) -> None:
    """A file for each. Without needles, the one in the middle of the grid is taken."""
    rows, columns = recording.grid
    first = recording.on_skin if recording.needles else rows // 2 * columns + columns // 2
    chosen = slice(first, first + (len(recording.needles) or 1))
    peaks = np.max([np.abs(recording.emg[block, chosen]).max(axis=0) for block in recording.blocks()], axis=0)
    folder.mkdir()
    for column, peak in enumerate(peaks, first):
        name = re.sub(r"[^\w .-]|^\.", "_", recording.channels[column])[:100]
        with (folder / f"{name}.wav").open("wb") as file:
            parts = (recording.emg[block, column] for block in recording.blocks())
            write_sound(file, parts, recording.rate, float(peak))


def write_sound(file: IO[bytes], parts: Iterable[np.ndarray], rate: float, peak: float) -> None:
    """One channel of 16 bits, in which the `peak` is nearly the loudest value."""
    with wave.open(file, "wb") as sound:
        sound.setparams((1, 2, round(rate), 0, "NONE", ""))
        for part in parts:
            sound.writeframes(np.rint(part * (_LOUDEST / (peak or 1))).astype(np.int16).tobytes())
