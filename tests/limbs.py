"""Small limbs, and the files that describe them."""

import numpy as np

from benchmarks.validation.cylinder_files import revolved
from participants.common.anatomy.choice import open_anatomy
from participants.common.settings.sections.muscle_case import Settings

SMALL_LIMB = """\
time.end = 200
[limb]
geometry = { shape = "cylinder", length = 6, radii = { muscle = 1, fat = 1.3 } }
cell_size = 0.8
[units]
count = 5
[electrodes]
rows = 5
columns = 2
spacing = 0.5
"""


def write_case(folder, text=SMALL_LIMB):
    folder.mkdir(exist_ok=True)
    (folder / "case.toml").write_text(text)
    return folder


def limb_of(electrodes=None, **limb):
    settings = {"limb": {"cell_size": 1.0} | limb, "electrodes": electrodes or {"rows": 2, "columns": 1}}
    return open_anatomy(Settings.model_validate(settings)).limb


def spindle():
    """An ellipsoid with the half-axes 1, 1 and 3."""
    angles = np.linspace(0, np.pi, 42)[1:-1]
    return revolved(np.sin(angles), -3 * np.cos(angles))
