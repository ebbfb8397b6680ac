"""The pictures that `check` makes of a limb: its sections, and a page on which it can be turned."""

from pathlib import Path

import numpy as np

from adapter.arrays import Floats
from adapter.files import replacing
from myocouple.report import markup
from myocouple.report.geometry import geometry
from myocouple.report.page import page, page_style
from participants.common.run.results_folder import replace_text

PAGE, SECTIONS = "limb.html", "limb.png"
_STYLES = {
    "skin": ("#c99a6e", 0.6),
    "bones": ("#8a8778", 0.9),
    "tendons": ("#5f7f96", 0.9),
    "other muscles": ("#d98880a0", 0.4),
    "muscle": ("#6b2420", 0.7),
    "fibres": ("#c4352a", 0.5),
}
"""The colour and the width of each layer's lines."""


def write_limb_pictures(
    folder: Path,
    title: str,
    preview: dict[str, np.ndarray],
    outlines: dict[str, np.ndarray],
    electrodes: Floats,
    description: str,
) -> None:
    centre, axes = electrodes.mean(axis=0), preview["axes"]

    def placed(points: Floats) -> list:
        """In tenths of a mm: along the limb, across it, and towards the electrodes."""
        return np.rint(100 * (points - centre) @ axes.T).astype(int).tolist()

    layers = [
        {"name": name, "colour": _STYLES[name][0], "width": _STYLES[name][1], "lines": placed(lines)}
        for name, lines in outlines.items()
        if len(lines)
    ]
    view = markup.data("limb-data", {"layers": layers, "electrodes": placed(electrodes)})
    view += Path(__file__).with_name("limb_view.html").read_text()
    with page_style():
        figure = geometry(preview, electrodes)
        with replacing(folder / SECTIONS) as file:
            figure.savefig(file, format="png", dpi=150)
    sections = [
        ("From any side", view),
        ("Sections", markup.picture(folder / SECTIONS)),
        ("Measures", markup.listing(description)),
    ]
    replace_text(folder / PAGE, page(title, "", sections))
