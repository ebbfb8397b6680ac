"""`myocouple compare`: the features of a result and of a measured recording, as a table and a figure."""

import logging
import math
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from myocouple.comparison.features import Features, features, with_joint_firing
from myocouple.comparison.figure import comparison_figure
from myocouple.comparison.measured import Hints, read_measured
from myocouple.comparison.quality import quality_warnings
from myocouple.comparison.readers.choice import SUFFIXES
from myocouple.recording.loading import streamed
from myocouple.results import results_in
from participants.common.errors import InputError
from participants.common.run import own_files
from participants.common.settings.tables import write_table

log = logging.getLogger(__name__)

_FILES = "compare.csv", "compare.png", "compare-apart.csv"
_TELLING = 0.95
"""The share of right answers from which a feature counts as telling two recordings apart."""


def compare(
    sources: list[Path],
    hints: Hints,
    start: float | None,
    end: float | None,
    notch: float | None,
    out: Path | None,
) -> None:
    """The files go to `out`, or else beside the first source."""
    is_measured = [not path.is_dir() and path.suffix.lower() not in (".h5", ".toml") for path in sources]
    if hints != Hints() and not any(is_measured):
        given = ", ".join(f"--{name}" for name, value in vars(hints).items() if value)
        raise InputError(
            f"{given}: this describes a file ({', '.join(SUFFIXES)}), and none is given.\nLeave it out."
        )
    found = {}
    for path, measured in zip(sources, is_measured, strict=True):
        with nullcontext(read_measured(path, hints)) if measured else streamed(path) as recording:
            try:
                side = features(recording, start, end, notch)
            except InputError as error:
                raise InputError(f"{path}: {str(error).removeprefix(f'{path}: ')}") from None
            for warning in quality_warnings(recording, side) if measured else []:
                log.warning("%s: %s", path, warning)
        found[f"{path}{' again' * (str(path) in found)}"] = side
    found, files = with_joint_firing(found), _FILES[: 1 + len(found)]
    folder = out or (
        sources[0].parent if sources[0].is_file() and sources[0].suffix != ".toml" else results_in(sources[0])
    )
    if foreign := own_files.foreign_files(folder, files):
        raise InputError(
            f"{foreign[0]}: this file is in the way, and not ours.\nMove it, or choose another --out."
        )

    rows: list[tuple[Any, ...]] = [
        ("from (s)", *(side.span[0] for side in found.values())),
        ("to (s)", *(side.span[1] for side in found.values())),
    ]
    rows += [
        (key, *(side.values[key] for side in found.values())) for key in next(iter(found.values())).values
    ]
    widths = [min(max(len(name), 8), 30) + 2 for name in found]
    print(f"{'':36}" + "".join(f"{name[-30:]:>{width}}" for name, width in zip(found, widths, strict=True)))
    for key, *values in rows:
        cells = (
            "-" if math.isnan(value) else f"{value:.0f}" if value >= 100 else f"{value:.3g}"
            for value in map(float, values)
        )
        print(f"{key:36}" + "".join(f"{cell:>{width}}" for cell, width in zip(cells, widths, strict=True)))
    folder.mkdir(parents=True, exist_ok=True)
    own_files.record(folder, files)
    write_table(folder / _FILES[0], ["feature", *found], rows)
    comparison_figure({name[-45:]: side for name, side in found.items()}).savefig(folder / _FILES[1], dpi=100)
    if len(found) == 2:
        _tell_apart(list(found.values()), folder / _FILES[2])
    print(f"The table and the figure are {folder / _FILES[0]} and {_FILES[1]}")


def _tell_apart(sides: list[Features], file: Path) -> None:
    first, second = sides
    shares = {name: scatter.told_from(second.scatters[name]) for name, scatter in first.scatters.items()}
    judged = sorted(((share, name) for name, share in shares.items() if not math.isnan(share)), reverse=True)
    write_table(file, ["feature", "told_apart_percent"], [(name, 100 * share) for share, name in judged])
    telling = [f"\n  {share:4.0%}  {name}" for share, name in judged if share >= _TELLING]
    if not judged:
        print("To say which features tell the two apart, each needs a span of 3 s.")
    elif telling:
        print(
            f"{len(telling)} of {len(judged)} features tell the two apart. One threshold would be right this "
            f"often:{''.join(telling)}"
        )
    else:
        print(f"None of {len(judged)} features tells the two apart {_TELLING:.0%} of the time.")
