"""Where each participant's time went."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

_GREYS = {"setup": "0.45", "waiting": "0.88", "other": "0.68"}


def time_by_phase(participants: dict[str, dict[str, Any]]) -> Figure:
    rows = [dict(entry["seconds"]) for entry in participants.values()]
    for row in rows:
        row["other"] = max(0.0, row.pop("stepping") - sum(row.values()) + row["setup"])
    work = sorted({phase for row in rows for phase in row if row[phase] > 0} - set(_GREYS))
    figure = Figure(figsize=(9, 1.7 + 0.3 * len(rows)), layout="constrained")
    axes, left = figure.subplots(subplot_kw={"xlabel": "wall time (s)"}), np.zeros(len(rows))
    for index, phase in enumerate(["setup", *work, "other", "waiting"], -1):
        seconds = np.array([row.get(phase, 0.0) for row in rows])
        colour = _GREYS.get(phase) or colormaps["tab10"]([0, 1, 2, 3, 4, 5, 6, 8, 9][index % 9])
        axes.barh(range(len(rows)), seconds, left=left, color=colour, label=phase)
        left += seconds
    axes.set_yticks(range(len(rows)), list(participants), parse_math=False)
    axes.invert_yaxis()
    for text in figure.legend(loc="outside lower center", ncols=6, frameon=False).get_texts():
        text.set_parse_math(False)
    return figure
