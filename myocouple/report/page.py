"""The report's sections, put together."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from html import escape
from pathlib import Path
from string import Template
from typing import Any

import matplotlib
import numpy as np

from myocouple.launcher.protocol import ERROR, WARNING
from myocouple.report import markup, signals
from myocouple.report.convergence import convergence_figure, convergence_logs
from myocouple.report.deformation import deformation
from myocouple.report.geometry import geometry
from myocouple.report.markup import drawing, paragraph
from myocouple.report.skin import SkinMap
from myocouple.report.timing import time_by_phase
from myocouple.results import RunResults
from participants.common.errors import InputError
from participants.common.run.own_files import COUPLING, RECORDING, REPORT
from participants.common.run.results_folder import replace_text
from participants.common.settings.case import RECORDER, TENDON, role_of

_HERE = Path(__file__).parent
_STYLE: Any = {"svg.fonttype": "none", "svg.hashsalt": "myocouple", "font.size": 9, "axes.titlesize": 9}
_FRAME = {"format_version", "completed", "end", "restarted_at", "participants", "backend", "versions", "case"}

type Sections = Iterator[tuple[str, str]]
"""Titles with their HTML."""


def write_report(folder: Path) -> Path:
    run = RunResults(folder)
    with page_style():
        is_recording = RECORDER in run.summary["participants"]
        own = (_of_recording if is_recording else _of_program if run.settings.get("program") else _of_muscle)(
            run
        )
        sections = [*own, *_of_any_run(run)]
    folder = folder.resolve()
    try:
        replace_text(
            folder / REPORT, page(run.summary.get("case") or folder.parent.name, _overview(run), sections)
        )
    except OSError as error:
        raise InputError(
            f"{folder}: the report cannot be written ({error.strerror}).\nCopy the results elsewhere."
        ) from None
    return folder / REPORT


@contextmanager
def page_style() -> Iterator[None]:
    """For figures that are drawn within it."""
    with matplotlib.rc_context(), warnings.catch_warnings():
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        warnings.filterwarnings("ignore", "Glyph")  # the browser draws the text
        yield


def page(title: str, overview: str, sections: list[tuple[str, str]]) -> str:
    """One file that needs no other. All but the `title` is HTML."""
    text = Template((_HERE / "page.html").read_text()).substitute(
        title=escape(title),
        overview=overview,
        links="".join(f'<a href="#s{n}">{title}</a>' for n, (title, _) in enumerate(sections)),
        sections="\n".join(
            f'<section id="s{n}"><h2>{title}</h2>{html}</section>' for n, (title, html) in enumerate(sections)
        ),
    )
    return text.encode(errors="replace").decode()


def _overview(run: RunResults) -> str:
    summary = run.summary
    if summary.get("completed"):
        seconds = max(e["seconds"]["setup"] + e["seconds"]["stepping"] for e in run.finished.values())
        end = (
            f" to {summary['end']:g}{'' if run.settings.get('program') else ' ms'}" if summary["end"] else ""
        )
        start = f" from {summary['restarted_at'][-1]:g}" if summary["restarted_at"] else ""
        lead = f"{', '.join(run.finished)} ran{start}{end} in {seconds:.0f} s."
        if facts := summary.get("recording"):
            lead = (
                f"{summary['end'] / 1000:g} s of {facts['channels']} channels at {facts['rate']:g} Hz, from "
                f"{facts['units']} units with {facts['fibres']:,} fibres and {facts['firings']:,} firings. "
                f"It took {seconds:.1f} s."
            )
        parts = [paragraph(lead, "lead")]
    else:
        parts = [paragraph("This run is not complete. The page shows what it has written so far.", "warning")]
    for path in sorted(run.folder.glob("logs/*.log")):
        lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
        kinds = WARNING if summary.get("completed") else (WARNING, ERROR)
        notable = list(dict.fromkeys(line for line in lines if line.startswith(kinds)))
        parts += [paragraph(f"{path.stem}, {line}", "warning") for line in notable[:10]]
    return "".join(parts)


def _of_muscle(run: RunResults) -> Sections:
    if (emg := run.emg) and np.isfinite(emg.values).all():
        rows, columns = run.grid or (len(emg.names), 1)
        note = f"{len(emg.names)} {run.settings['electrodes']['montage']} channels."
        if rows > signals.MOST_ROWS or columns > signals.MOST_COLUMNS:
            note += " Only some are drawn; emg.csv has all."
        yield "Surface EMG", paragraph(note) + drawing(signals.traces(emg, run.grid))
        if run.electrodes is not None:
            skin = SkinMap(emg, run.electrodes, run.grid)
            player = (_HERE / "skin_map.html").read_text()
            yield "Skin map", drawing(skin.moments()) + markup.data("skin-data", skin.frames()) + player
    if probes := run.settings["probes"] and run.table(run.settings["output"]["probes_file"]):
        yield "Probes", drawing(signals.probes(probes, run.settings["probes"]))
    if (run.folder / "firings.csv").exists():
        raster = signals.raster(run.table("firings.csv"), run.settings["units"]["count"], run.summary["end"])
        yield "Firings", drawing(raster)
    if force := run.table("force.csv"):
        yield "Force", drawing(signals.force(force))
    for name in [name for name in run.summary["participants"] if role_of(name) == TENDON]:
        if force := run.table(f"force-{name}.csv"):
            yield escape(name), drawing(signals.force(force))
    if figure := deformation(run):
        note = "Cut along the limb through the electrodes. The black line is the muscle at rest."
        yield "Deformation", paragraph(note) + drawing(figure)
    if "units" in run.summary:
        figure = signals.velocities(run.summary["units"])
        note = "Of each unit's first action potential, on its central fibre."
        yield (
            "Conduction velocity",
            paragraph(note) + drawing(figure) if figure else paragraph("No action potential got far enough."),
        )
    if run.preview:
        note = "At rest. A circle has the root-mean-square radius of a unit's territory."
        yield "Geometry", paragraph(note) + drawing(geometry(run.preview, run.electrodes))


def _of_recording(run: RunResults) -> Sections:
    if (run.folder / RECORDING).exists():
        from myocouple.report.recording import sections

        yield from sections(run)


def _of_program(run: RunResults) -> Sections:
    found = [(key, value) for key, value in run.summary.items() if key not in _FRAME]
    pictures = [
        markup.picture(path) for path in sorted(run.folder.glob("*.png")) if path.stem != "convergence"
    ]
    if found or pictures:
        yield "Results", "".join(pictures) + markup.table(found)


def _of_any_run(run: RunResults) -> Sections:
    if convergence_logs(run.folder):
        missed = run.summary.get("iterations", {}).get("unconverged")
        note = paragraph(f"{missed} windows were accepted unconverged.", "warning") if missed else ""
        yield "Coupling", note + drawing(convergence_figure(run.folder))
    if run.finished and RECORDER not in run.finished:
        details = markup.folded("Each participant's figures", markup.table(run.finished.items()))
        yield "Time by phase", drawing(time_by_phase(run.finished)) + details
    versions = markup.table(
        [("backend", run.summary.get("backend")), *run.summary.get("versions", {}).items()]
    )
    settings = markup.folded("Every setting, with the defaults", markup.table(run.settings.items()))
    if (xml := run.folder / COUPLING).exists():
        settings += markup.folded("The coupling", markup.listing(xml.read_text("utf-8", "replace")))
    yield "Settings and versions", versions + settings
