"""A limb in section as it deforms, beside its EMG and its force."""

import re
from pathlib import Path

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from adapter.arrays import Floats
from myocouple.report.geometry import tissue_colours
from myocouple.results import RunResults
from participants.common.anatomy.simplex_meshes import TetrahedralMesh

_MOMENTS = 3
_ITEM = re.compile(r'NumberType="(\w)\w*" Precision="(\d)" Dimensions="([\d ]+)" Seek="(\d+)"')


def deformation(run: RunResults) -> Figure | None:
    """None unless the mechanics has written the fields of a limb."""
    index, preview, force = run.folder / "fields" / "mechanics.xdmf", run.preview, run.table("force.csv")
    if not (preview and "body_kinds" in preview and index.is_file() and force and run.emg):
        return None
    frames = re.findall(r'(?s)GridType="Uniform">(.*?<Time Value="(.*?)".*?)</Grid>', index.read_text())
    if run.electrodes is None or not frames:
        return None
    chosen = [frames[k] for k in np.unique(np.linspace(0, len(frames) - 1, _MOMENTS).round().astype(int))]
    figure = Figure(figsize=(9, 5.4), layout="constrained")
    cuts, signals = np.ravel(figure.subfigures(1, 2, width_ratios=[3, 2], squeeze=False))
    colours = tissue_colours(
        preview["body_tissues"].tolist(), preview["body_kinds"].tolist(), preview["with_units"][:1]
    )
    plane, panels = (
        preview["axes"][[0, 2]].T,
        cuts.subplots(len(chosen), sharex=True, sharey=True, squeeze=False),
    )
    for axes, (frame, time) in zip(panels[:, 0], chosen, strict=True):
        cells, points, tissues, moves = _arrays(index.with_suffix(".raw"), frame)
        depths = (points - run.electrodes.mean(axis=0)) @ preview["axes"][1] - 1.3e-7
        for number in np.unique(tissues).astype(int):
            own = cells[tissues == number]
            cut = TetrahedralMesh(points + moves, own).cut(depths, 0)
            shown = list(cut.points[cut.triangles] @ plane)
            axes.add_collection(PolyCollection(shown, color=colours[number], lw=0.3, rasterized=True))
        is_active = preview["body_tissues"][tissues.astype(int)] == preview["with_units"][0]
        outline = TetrahedralMesh(points, cells[is_active]).surface.cut(depths, 0) @ plane
        axes.add_collection(LineCollection(list(outline), colors="k", lw=0.5, rasterized=True))
        axes.plot(*(_carried(run, points, moves) @ plane).T, "k.", markersize=4)
        axes.autoscale_view()
        axes.set(title=f"{time} ms", aspect=1)
    panels[-1, 0].set_xlabel("along the limb (cm)")
    strongest = int(np.nan_to_num(np.ptp(run.emg.values, axis=0)).argmax())
    traces = [
        (run.emg.first, run.emg.values[:, strongest], "largest EMG (mV)"),
        *(
            (force.first, values, label)
            for values, label in zip(force.values.T, ("tendon force (N)", "length (cm)"), strict=False)
        ),
    ]
    for axes, (times, values, label) in zip(signals.subplots(len(traces), sharex=True), traces, strict=True):
        axes.plot(times, values, lw=1)
        axes.set(ylabel=label, xmargin=0)
        if label.endswith("(N)"):
            axes.axhline(0, color="0.7", lw=0.5)  # a steady force is then not magnified
        for _, time in chosen:
            axes.axvline(float(time), color="0.7", lw=0.5)
    axes.set_xlabel("time (ms)")
    return figure


def _arrays(binary: Path, frame: str) -> list[np.ndarray]:
    """Those of one frame of a field's file, in their order."""
    found = []
    for kind, size, dimensions, offset in _ITEM.findall(frame):
        shape = tuple(map(int, dimensions.split()))
        values = np.fromfile(binary, f"<{kind.lower()}{size}", int(np.prod(shape)), offset=int(offset))
        found.append(values.reshape(shape))
    return found


def _carried(run: RunResults, points: Floats, moves: Floats) -> Floats:
    """The electrodes, as the skin has moved them."""
    assert run.electrodes is not None
    rides = run.settings["electrodes"]["attachment"] != "space"
    return run.electrodes + rides * moves[KDTree(points).query(run.electrodes)[1]]
