"""The file that openhdemg's `emg_from_json` opens: gzip of a JSON object whose values are JSON texts."""

import gzip
import json
import logging
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from myocouple.recording.formats.grids import stored_order
from myocouple.recording.formats.tables import formatted
from myocouple.recording.signals import Signals

log = logging.getLogger(__name__)


def write_openhdemg(path: Path, recording: Signals) -> None:
    """Channels are in uV, those of needles last, and the force is in per cent of its maximum. Silent units
    are left out; EXTRAS has the numbers and the muscles of the others."""
    order, per_cent, muscles = (
        np.append(stored_order(recording.grid), np.arange(recording.on_skin, len(recording.channels))),
        100 / _maximal_force(recording),
        recording.muscles,
    )
    units = [unit for unit, times in enumerate(recording.firings) if len(times)]
    pulses = [recording.firing_samples(unit) for unit in units]

    def table(columns: int, rows: Callable[[slice], str]) -> Iterator[str]:
        """In the form that pandas calls split."""
        yield f'{{"columns":{list(range(columns))},"index":['
        for is_data in (False, True):
            for block in recording.blocks():
                text = rows(block) if is_data else formatted(np.arange(block.start, block.stop), "%d,")
                yield text[:-1] if block.stop == len(recording.emg) else text
            yield "]}" if is_data else '],"data":['

    def emg(block: slice) -> str:
        return formatted(1000 * recording.emg[block][:, order], "[" + ",".join(["%.7g"] * len(order)) + "],")

    def force(block: slice) -> str:
        return formatted(per_cent * np.nan_to_num(recording.force[block]), "[%.7g],")

    def binary(block: slice) -> str:
        text = np.tile(
            np.frombuffer(("[" + ",".join("0" * len(units)) + "],").encode(), np.uint8),
            (block.stop - block.start, 1),
        )
        for column, own in enumerate(pulses):
            text[
                own[slice(*np.searchsorted(own, [block.start, block.stop]))] - block.start, 1 + 2 * column
            ] = ord("1")
        return text.tobytes().decode()

    def by_unit(columns: list[int | str], rows: list[list]) -> Iterator[str]:
        yield json.dumps({"columns": columns, "index": list(range(len(rows))), "data": rows})

    plain = {
        "SOURCE": "CUSTOMCSV",
        "FILENAME": path.name,
        "FSAMP": recording.rate,
        "IED": round(10 * recording.spacing, 1),
        "EMG_LENGTH": len(recording.emg),
        "NUMBER_OF_MUS": len(units),
    }
    entries = {name: iter([json.dumps(value)]) for name, value in plain.items()} | {
        "MUPULSES": chain("[", (f"{',' * bool(n)}{own.tolist()}" for n, own in enumerate(pulses)), "]"),
        "RAW_SIGNAL": table(len(order), emg),
        "REF_SIGNAL": table(1, force),
        "IPTS": table(len(units), binary),
        "BINARY_MUS_FIRING": table(len(units), binary),
        "ACCURACY": by_unit([0], [[1] for _ in units]),
        "EXTRAS": by_unit([0, "muscle"], [[unit, muscles[unit]] for unit in units]),
    }
    with gzip.open(path, "wt", 1, encoding="ascii") as file:
        for number, (name, parts) in enumerate(entries.items()):
            file.write(f'{"," if number else "{"}"{name}":"')
            file.writelines(json.dumps(part)[1:-1] for part in parts)
            file.write('"')
        file.write("}")


def _maximal_force(recording: Signals) -> float:
    if (known := recording.max_force) > 0:
        return known
    if not (largest := float(np.abs(recording.force).max())) > 0:
        return 1.0
    log.warning(
        "openhdemg takes the force in per cent of the maximum, which a run does not know. Its largest force, "
        "%.3g N, is written as 100.",
        largest,
    )
    return largest
