"""A picture of the muscle, its fat, its motor units and the electrodes."""

from collections.abc import Collection
from itertools import compress, cycle

import numpy as np
from matplotlib.collections import LineCollection, PolyCollection
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Patch

from adapter.arrays import Floats
from participants.common.anatomy.line_mesh import Region
from participants.common.settings.tissue_names import plain_kind

_COLOURS = np.array(["#c4574e", "#f0d584", "#d9a380"])
_TISSUES = {
    "fat": _COLOURS[1],
    "skin": _COLOURS[2],
    "bone": "#e8e4d8",
    "tendon": "#b9c4cc",
    "blood": "#7d8fd0",
    "": "#bcd0b0",
}
_MOST_LABELS = 30


def geometry(preview: dict[str, np.ndarray], electrodes: Floats | None) -> Figure:
    """From the skin's side, from beside, and cut at mid-length; in the coordinates of the case."""
    if "tissues" in preview:
        return _limb(preview, electrodes)
    lines, quads, regions, centres = (preview[key] for key in ("lines", "quads", "regions", "centres"))
    muscle = lines[np.unique(quads[regions == Region.MUSCLE])]
    along = int(np.abs((muscle[:, -1] - muscle[:, 0]).mean(axis=0)).argmax())
    outward = np.abs(lines[preview["skin"]].mean(axis=(0, 1)) - muscle.mean(axis=(0, 1)))
    across, up = sorted({0, 1, 2} - {along}, key=lambda axis: outward[axis])

    figure = Figure(figsize=(9, 4.6), layout="constrained")
    panels = figure.subplot_mosaic("tc;sc", width_ratios=[1.7, 1])
    for key, axis, title in (("t", across, "from the skin"), ("s", up, "from beside")):
        axes = panels[key]
        for region in np.unique(regions)[::-1]:
            pairs = _rim(quads[regions == region])
            strips = np.concatenate([lines[pairs[:, 0]], lines[pairs[:, 1], ::-1]], axis=1)[
                ..., [along, axis]
            ]
            edge = "#00000018" if region == Region.MUSCLE else _COLOURS[region]
            axes.add_collection(PolyCollection(list(strips), facecolors=_COLOURS[region], edgecolors=edge))
        (junctions,) = axes.plot(*preview["junctions"][:, [along, axis]].T, "x", color="w", label="junction")
        junctions.set_markersize(5)
        if electrodes is not None:
            axes.plot(*electrodes[:, [along, axis]].T, "k.", markersize=4, label="electrode")
        axes.set(title=title, xlabel=f"{'xyz'[along]} (cm)", ylabel=f"{'xyz'[axis]} (cm)", aspect=1)

    axes, middle = panels["c"], lines[:, lines.shape[1] // 2][:, [across, up]]
    cells = list(middle[quads[:, [0, 1, 3, 2]]])
    axes.add_collection(PolyCollection(cells, facecolors=_COLOURS[regions], edgecolors="#00000030", lw=0.5))
    for unit, (centre, radius) in enumerate(zip(centres[:, [across, up]], preview["radii"], strict=True)):
        axes.add_patch(Circle(centre, radius, fill=False, color="w", linewidth=0.7, alpha=0.8))
        if len(centres) <= _MOST_LABELS and np.isfinite(radius):
            axes.text(centre[0], centre[1], str(unit), color="w", ha="center", va="center", weight="bold")
    axes.autoscale_view()
    axes.set(title="at mid-length", xlabel=f"{'xyz'[across]} (cm)", ylabel=f"{'xyz'[up]} (cm)", aspect=1)
    tissues = [Patch(color=_COLOURS[r], label=Region(r).name.lower()) for r in np.unique(regions)]
    figure.legend(handles=[*tissues, *panels["t"].lines], loc="outside lower right", ncols=5, facecolor="0.8")
    return figure


def tissue_colours(names: list[str], kinds: list[str], with_units: Collection[str]) -> np.ndarray:
    pale = cycle(["#e0a29a", "#cf8f88", "#ebb9b2", "#c49a92", "#dbaaa9"])
    strong = dict(zip(with_units, cycle([_COLOURS[0], "#9c3f4f", "#d4775a", "#a85a45"])))
    return np.array(
        [
            _TISSUES.get(kind) or strong.get(name) or next(pale)
            for name, kind in zip(names, kinds, strict=True)
        ]
    )


def _limb(preview: dict[str, np.ndarray], electrodes: Floats | None) -> Figure:
    """Cut along and across through the electrodes' centre. Fibres and electrodes are projected onto the
    cuts."""
    names, frame = preview["tissues"].tolist(), preview["axes"]
    # Results of format 1 have only the tissues' names.
    kinds = (
        preview["kinds"].tolist() if "kinds" in preview else [plain_kind(name) or "muscle" for name in names]
    )
    with_units = preview.get("with_units", names)
    colours = tissue_colours(names, kinds, with_units)
    is_listed = [kinds.count(kind) < 4 or name in with_units for name, kind in zip(names, kinds, strict=True)]
    figure = Figure(figsize=(9, 4.6), layout="constrained")
    for axes, name, plane in zip(
        figure.subplots(1, 2, width_ratios=[3, 2]),
        ("along", "across"),
        (frame[[0, 2]].T, frame[1:].T),
        strict=True,
    ):
        own = colours[preview[f"{name}_tissues"]]
        axes.add_collection(
            PolyCollection(
                list(preview[name] @ plane), facecolors=own, edgecolors=own, lw=0.3, rasterized=True
            )
        )
        if name == "along":
            axes.add_collection(
                LineCollection(list(preview["fibres"] @ plane), colors="#40101060", lw=0.4, rasterized=True)
            )
            axes.plot(*(preview["junctions"] @ plane).T, "x", color="w", markersize=3, label="junction")
        else:
            for number in np.flatnonzero(np.logical_not(is_listed)):
                if len(corners := preview[name][preview[f"{name}_tissues"] == number]):
                    middle = np.median(corners.reshape(-1, 3) @ plane, axis=0)
                    axes.text(*middle, names[number][:20], size=5, ha="center", va="center", parse_math=False)
            for centre, radius in zip(preview["centres"] @ plane, preview["radii"], strict=True):
                axes.add_patch(
                    Circle(
                        centre,
                        radius,
                        fill=False,
                        color="w",
                        lw=0.5,
                        alpha=min(1, 8 / len(preview["radii"]) ** 0.6),
                    )
                )
        if electrodes is not None:
            axes.plot(*(electrodes @ plane).T, "k.", markersize=4, label="electrode")
        axes.autoscale_view()
        axes.set(
            title=f"cut {name} the limb",
            xlabel=f"{name} (cm)",
            ylabel="towards the electrodes (cm)",
            aspect=1,
        )
    handles = [*(Patch(color=colour) for colour in colours[is_listed]), *figure.axes[0].lines]
    legend = figure.legend(
        handles,
        ["-"] * len(handles),
        loc="outside lower center",
        ncols=6 if max(map(len, names)) < 18 else 4,
        facecolor="0.8",
    )
    for text, name in zip(
        legend.get_texts(), [*compress(names, is_listed), "junction", "electrode"], strict=False
    ):
        text.set(text=name[:40], parse_math=False)
    return figure


def _rim(quads: np.ndarray) -> np.ndarray:
    """(edges, 2) the pairs of lines between which a region's surface lies."""
    pairs = np.sort(quads[:, [0, 1, 1, 3, 3, 2, 2, 0]].reshape(-1, 2))
    pairs, counts = np.unique(pairs, axis=0, return_counts=True)
    return np.asarray(pairs[counts == 1])
