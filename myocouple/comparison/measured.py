"""Reads a measured recording: EDF, BDF, CSV, or the MAT file that OT Bioelettronica's software exports."""

import logging
import re
import warnings
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from myocouple.recording.formats.grids import GRID_CODE, channel_order
from myocouple.recording.signals import Signals
from participants.common.errors import InputError
from participants.common.settings.tables import read_matrix

log = logging.getLogger(__name__)

SUFFIXES = ".edf", ".bdf", ".csv", ".tsv", ".txt", ".mat"
_MV = {"v": 1e3, "mv": 1.0, "uv": 1e-3, "\xb5v": 1e-3, "\u03bcv": 1e-3}
_NOT_EMG = re.compile(
    r"(?i)force|torque|trigger|status|aux|target|ref_signal|acquired|mupulses|ipts|binary|accuracy|^$"
)
_FORCE = re.compile(r"(?i)force|torque|ref_signal|acquired")
_TIME = re.compile(r"(t|times?|timestamps?)(_in)?(_(?P<unit>ms|s|sec|seconds?))?|(?P<count>samples?|index|n)")


@dataclass(frozen=True)
class Hints:
    """What the user says of a file. None leaves it to the file."""

    rate: float | None = None
    unit: str | None = None
    grid: str | None = None
    spacing: float | None = None


@dataclass(eq=False)
class _Columns:
    values: np.ndarray
    names: list[str]
    units: list[str | None]
    rate: float | None
    force: Floats | None = None
    firings: list[np.ndarray] = field(default_factory=list)


def read_measured(path: Path, hints: Hints) -> Signals:
    reader = {".edf": _from_edf, ".bdf": _from_edf, ".mat": _from_mat}.get(path.suffix.lower(), _from_table)
    if not path.is_file() or path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path}: this is neither a results folder nor a recording.\n"
            f"Give a file that ends in {', '.join(SUFFIXES)}."
        )
    own = reader(path)
    if not own.values.size:
        raise InputError(f"{path}: found no EMG channel in it.\nGive a file with the signals themselves.")
    if not (rate := own.rate or hints.rate) or not 100 <= rate <= 1e6:
        raise InputError(
            f"{path}: it does not say its sampling rate, or one that suits an EMG.\n"
            "Give --rate, in Hz, or a column time_s or time_ms."
        )
    if hints.rate and abs(hints.rate / rate - 1) > 1e-3:
        raise InputError(f"--rate {hints.rate:g}: {path} says {rate:g} Hz.\nLeave the option out.")
    if hints.unit and (
        hints.unit.lower() not in _MV
        or any(unit and _MV[unit] != _MV[hints.unit.lower()] for unit in own.units)
    ):
        raise InputError(
            f"--unit {hints.unit}: this is not V, mV or uV, or {path} says another.\n"
            "Correct the option, or leave it out."
        )
    if not hints.unit and not all(own.units):
        raise InputError(f"{path}: it does not say in what unit the signals are.\nGive --unit uV, mV or V.")
    emg = own.values * np.array(
        [_MV[unit or str(hints.unit).lower()] for unit in own.units], own.values.dtype
    )
    if not 1e-4 < (size := float(np.median(emg[:100_000].std(axis=0)))) < 20:
        log.warning(
            "%s: a channel's RMS of %.3g mV is not plausible. Check the unit and the amplifier's gain.",
            path,
            size,
        )
    shape, places, spacing = _layout(path, own.names, hints)
    grid = np.full((len(emg), shape[0] * shape[1]), np.nan, emg.dtype)
    grid[:, places] = emg
    rows, columns = np.indices(shape).reshape(2, -1)
    montage = (
        "single-differential"
        if all(name.endswith("_sd") for name in own.names)
        else "double-differential"
        if all(name.endswith("_dd") for name in own.names)
        else "monopolar"
    )
    return Signals(
        emg=grid,
        rate=rate,
        channels=[f"r{row}c{column}" for row, column in zip(rows, columns, strict=True)],
        firings=own.firings,
        force=np.full(len(emg), np.nan) if own.force is None else own.force,
        muaps=None,
        positions=spacing * np.column_stack([columns, 0 * rows, rows]),
        settings={"electrodes": {"columns": shape[1], "montage": montage}},
    )


def _layout(path: Path, names: list[str], hints: Hints) -> tuple[tuple[int, int], np.ndarray, float]:
    """The grid's rows and columns, each channel's place in it, and the spacing in cm."""
    found = [re.search(r"(?i)\br(\d{1,3})_?c(\d{1,3})", name) for name in names]
    spacing = hints.spacing or np.nan
    if code := GRID_CODE.search((hints.grid or names[0]).upper()):
        shape, places = channel_order(code[0]) or ((0, 0), np.empty(0, int))
        spacing = hints.spacing or int(code["spacing"]) / 10
    elif sizes := re.fullmatch(r"(\d{1,4}) ?[xX] ?(\d{1,4})", hints.grid or ""):
        shape, places = (int(sizes[1]), int(sizes[2])), np.arange(int(sizes[1]) * int(sizes[2]))
    elif hints.grid:
        shape, places = (0, 0), np.empty(0, int)
    elif all(found):
        at = np.array([[int(own[1]), int(own[2])] for own in found if own])
        rows, columns = (at - at.min(axis=0)).T
        shape = int(rows.max()) + 1, int(columns.max()) + 1
        places = np.array(list(dict.fromkeys(rows * shape[1] + columns)))
    else:
        log.warning(
            "%s does not say how its channels lie, so only monopolar features are given. Set --grid.", path
        )
        return (1, len(names)), np.arange(len(names)), spacing
    if len(places) != len(names):
        raise InputError(
            f"{path}: its {len(names)} channels do not fit the grid "
            f"{hints.grid or (code and code[0]) or 'that their names give'}.\n"
            "Give one grid, with --grid ROWSxCOLUMNS if it is listed row by row, or GR08MM1305, GR04MM1305, "
            "GR10MM0808 or GR10MM0804."
        )
    return shape, places, spacing


def _from_edf(path: Path) -> _Columns:
    import edfio

    try:
        with warnings.catch_warnings(record=True) as caught, path.open("rb") as head:
            warnings.simplefilter("always")
            file = (edfio.read_bdf if head.read(1) == b"\xff" else edfio.read_edf)(
                path, header_encoding="latin-1"
            )
            signals = [
                own
                for own in file.signals
                if not _NOT_EMG.search(own.label) and own.physical_dimension.lower() in (*_MV, "")
            ]
            rate = max((own.sampling_frequency for own in signals), default=None)
            signals = [own for own in signals if own.sampling_frequency == rate]
            values = np.array([own.data for own in signals], np.float32).T
            forces = [own for own in file.signals if _FORCE.search(own.label)]
            firings: dict[int, list[float]] = {}
            for note in file.annotations:
                if unit := re.fullmatch(r"(?i)(?:unit|mu)[ _]?(\d+)", note.text):
                    firings.setdefault(int(unit[1]), []).append(1000 * note.onset)
            is_continuous = file.is_continuous
    except Exception as error:  # edfio fails in many ways on a damaged file
        raise InputError(
            f"{path}: this cannot be read as EDF or BDF ({str(error)[:120]}).\nExport it again."
        ) from None
    if not is_continuous:
        raise InputError(f"{path}: the recording has gaps.\nExport one continuous part of it.")
    for warning in caught:
        log.warning("%s: %s", path, warning.message)
    force = (
        np.interp(
            np.arange(len(values)) / rate,
            np.arange(len(forces[0].data)) / forces[0].sampling_frequency,
            forces[0].data,
        )
        if forces and rate
        else None
    )
    return _Columns(
        values,
        [own.label for own in signals],
        [own.physical_dimension.lower() or None for own in signals],
        rate,
        force,
        [np.sort(firings[unit]) for unit in sorted(firings)],
    )


def _from_mat(path: Path) -> _Columns:
    from scipy.io import loadmat

    try:
        content = loadmat(path, simplify_cells=True)
        names = [str(name) for name in np.atleast_1d(content["Description"])]
        rate = float(content["SamplingFrequency"])
        data = np.asarray(content["Data"], np.float32).reshape(len(content["Data"]), len(names))
    except Exception:  # so does SciPy
        raise InputError(
            f"{path}: this is no MAT file with Data, Description and SamplingFrequency.\n"
            "Export it from OT BioLab as MAT, of a version before 7.3; or give EDF, BDF or CSV."
        ) from None
    units = [
        found[1].lower() if (found := re.search(r"\[\s*([mu\xb5\u03bc]?V)\s*\]", name)) else None
        for name in names
    ]
    chosen = [index for index, name in enumerate(names) if units[index] and "ecomposition" not in name]
    chosen = [index for index in chosen if GRID_CODE.search(names[index])] or chosen
    firings = [
        1000 / rate * np.flatnonzero(own)
        for name, own in zip(names, data.T, strict=True)
        if "Decomposition of" in name
    ]
    force = next(
        (own.astype(float) for name, own in zip(names, data.T, strict=True) if _FORCE.search(name)), None
    )
    return _Columns(
        data[:, chosen],
        [names[index] for index in chosen],
        [units[index] for index in chosen],
        rate,
        force,
        firings,
    )


def _from_table(path: Path) -> _Columns:
    table = read_matrix(path)
    names = (
        table.header[: len(table.rows[0])]
        if table.header and table.rows
        else [f"channel_{n}" for n in range(len(table.rows[0]) if table.rows else 0)]
    )

    def numbers(column: int) -> Floats:
        with suppress(ValueError):  # most files need none of the care for spreadsheets' marks
            if np.isfinite(values := np.array(table.text(column), float)).all():
                return values
        return table.convert(list(enumerate(table.text(column))), f"the column {names[column]}")

    clocks = {index: found for index, name in enumerate(names) if (found := _TIME.fullmatch(name))}
    chosen = [
        index
        for index, name in enumerate(names)
        if index not in clocks and not _NOT_EMG.search(name) and table.rows[0][index]
    ]
    rate = None
    for index in (index for index, found in clocks.items() if not found["count"] and len(table.rows) > 1):
        step = np.ptp(times := numbers(index)) / (len(times) - 1)
        for row in np.flatnonzero(np.abs(np.diff(times) - step) > 0.6 * step)[:1]:
            raise table.error(
                row + 1,
                "the times are not evenly spaced here.\n"
                "Give a recording without gaps, or drop the column and give --rate.",
            )
        # No EMG is sampled below 100 Hz or above 100 kHz, so the step tells an unnamed unit.
        rate = (
            round(
                (1000 if (clocks[index]["unit"] or ("ms" if step > 0.01 else "s")) == "ms" else 1) / step, 2
            )
            if step
            else None
        )
    is_ours = names[:1] == ["time_ms"] and all(
        re.fullmatch(r"r\d+c\d+(_[sd]d)?", names[index]) for index in chosen
    )
    units = [
        found[1] if (found := re.search(r"_([mu]?v)$", names[index])) else "mv" if is_ours else None
        for index in chosen
    ]
    force = next((numbers(index) for index, name in enumerate(names) if _FORCE.search(name)), None)
    return _Columns(
        np.array([numbers(index) for index in chosen], np.float32).T,
        [names[index] for index in chosen],
        units,
        rate,
        force,
    )
