"""EDF+ and BDF+, with each firing as an annotation.

The writer is our own because edfio holds a whole file in memory, and pyEDFlib drops all annotations beyond 64
for each data record.
"""

import logging
import math
import re
from pathlib import Path

import numpy as np

from myocouple.recording.signals import Signals

log = logging.getLogger(__name__)


def labels_of(channels: list[str]) -> list[str]:
    """The format has room for 16 ASCII characters. Where that makes two alike, all get their number in
    front."""
    labels = [_ascii(name).strip()[:16].strip() for name in channels]
    if len({*labels, "EDF Annotations", "BDF Annotations"}) < len(labels) + 2:
        labels = [f"{number} {label}"[:16].strip() for number, label in enumerate(labels)]
    return labels


def _ascii(text: str) -> str:
    return re.sub(r"[^ -~]|\"", "_", text)


def record_length(rate: float, samples: int) -> tuple[int, str]:
    """The samples and the seconds of a data record: up to a second, and if it can be, a divisor of the
    length.

    The format states the seconds in 8 characters. Where no record gives the rate exactly, the nearest does.
    """
    seconds = {count: round(count / rate, 6) for count in range(1, math.ceil(9 * rate) + 1)}
    misfits = {count: abs(length * rate / count - 1) for count, length in seconds.items()}
    least = min(misfit for count, misfit in misfits.items() if count <= 2 * rate)
    usable = [count for count, misfit in misfits.items() if misfit < 1e-14]
    usable = usable or [count for count, misfit in misfits.items() if misfit <= least]
    short = [count for count in usable if seconds[count] <= 1] or usable[:1]
    ample = [count for count in short if count >= min(rate / 50, samples)] or short[-1:]
    count = min(ample, key=lambda count: (-samples % count, -count))
    return count, f"{seconds[count]:.6f}".rstrip("0").rstrip(".")


def write_edf(path: Path, recording: Signals) -> None:
    """The suffix chooses 16 or 24 bits. They span the largest value on the skin, or at a needle, in uV."""
    kind, size = ("BDF", 3) if path.suffix == ".bdf" else ("EDF", 2)
    count, seconds = record_length(recording.rate, len(recording.emg))
    records = -(-len(recording.emg) // count)
    labels = labels_of(recording.channels)
    largest = 2 ** (8 * size - 1) - 1
    if labels != recording.channels:
        log.warning("%s: some channels' names do not fit the format, and are shortened.", path.name)
    if missing := records * count - len(recording.emg):
        log.warning("%s: %d samples of zero fill up its last data record.", path.name, missing)
    peaks = np.max([np.abs(recording.emg[block]).max(axis=0) for block in recording.blocks()], axis=0)
    peaks[: recording.on_skin] = peaks[: recording.on_skin].max()
    limits = [
        f"{1.01 * peak:.{max(0, 5 - len(str(int(peak))))}f}"
        for peak in (1000 * peaks.astype(float)).clip(1e-3)
    ]
    sensors = [f"surface electrode over {recording.muscles[0]}"] * recording.on_skin
    sensors += [f"{own.kind} needle in {own.muscle}" for own in recording.needles]
    room = max(
        len(text)
        for block in recording.blocks(count)
        for text in _annotations(recording, block, count, seconds)
    )
    room = -(-room // size)

    def fields(width: int, of_signal: object, of_annotations: object = "") -> str:
        """A list has a value for each signal."""
        values = of_signal if isinstance(of_signal, list) else [of_signal] * len(labels)
        return "".join(f"{value!s:{width}}" for value in [*values, of_annotations])

    header = [
        f"{'X X X X':80}{'Startdate 01-JAN-2000 X X myocouple':80}01.01.0000.00.00",
        f"{256 * (len(labels) + 2):<8}{kind + '+C':44}{records:<8}{seconds:8}{len(labels) + 1:<4}",
        *(f"{label:16}" for label in [*labels, f"{kind} Annotations"]),
        fields(80, [_ascii(f"simulated {sensor}")[:80] for sensor in sensors]) + fields(8, "uV"),
        fields(8, [f"-{limit}" for limit in limits], -1) + fields(8, limits, 1),
        fields(8, -largest, -largest - 1) + fields(8, largest, largest),
        fields(80, "") + fields(8, count, room) + fields(32, ""),
    ]
    with path.open("wb") as file:
        file.write((b"\xffBIOSEMI" if size == 3 else b"0       ") + "".join(header).encode("ascii"))
        for block in recording.blocks(count):
            values = np.pad(recording.emg[block], ((0, (block.start - block.stop) % count), (0, 0))).astype(
                float
            )
            digits = (
                np.rint(values * (1000 * largest / np.array(limits, float)))
                .reshape(-1, count, len(labels))
                .mT.astype("<i4", order="C")
            )
            for samples, text in zip(digits, _annotations(recording, block, count, seconds), strict=True):
                file.write(
                    samples.view(np.uint8).reshape(-1, 4)[:, :size].tobytes() + text.ljust(size * room, b"\0")
                )


def _annotations(recording: Signals, block: slice, count: int, seconds: str) -> list[bytes]:
    """For each data record of a block: its time, its firings as "unit N", and its trials."""
    numbers = np.arange(block.start // count, -(-block.stop // count) + 1)
    edges = numbers * count * 1000 / recording.rate
    units, times = recording.firings_in(edges[0], edges[-1])
    texts = [
        f"+{time / 1000:.6f}\x14unit {unit}\x14\0"
        for unit, time in zip(units.tolist(), times.tolist(), strict=True)
    ]
    for trial in reversed([trial for trial in recording.trials if edges[0] <= trial.start < edges[-1]]):
        place, seconds_held = int(np.searchsorted(times, trial.start)), (trial.end - trial.start) / 1000
        texts.insert(
            place, f"+{trial.start / 1000:.6f}\x15{seconds_held:.6f}\x14{_ascii(trial.gesture)}\x14\0"
        )
        times = np.insert(times, place, trial.start)
    cuts = np.searchsorted(times, edges)
    return [
        f"+{number * float(seconds):.6f}\x14\x14\0{'' if number else _pools(recording)}"
        f"{''.join(texts[first:last])}".encode()
        for number, first, last in zip(numbers, cuts, cuts[1:], strict=False)
    ]


def _pools(recording: Signals) -> str:
    """Where there are several muscles, an annotation for each at the start, such as "biceps: 0 to 99"."""
    muscles = recording.muscles
    if len(names := dict.fromkeys(muscles)) == 1:
        return ""
    spans = {name: (first := muscles.index(name), first + muscles.count(name) - 1) for name in names}
    return "".join(f"+0\x14{_ascii(name)}: {first} to {last}\x14\0" for name, (first, last) in spans.items())
