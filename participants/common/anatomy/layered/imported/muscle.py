"""A muscle, and any fat and skin, from a user's mesh."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from participants.common.anatomy.fibres.field import field_in_file
from participants.common.anatomy.files.mesh_file import read_mesh_file
from participants.common.anatomy.files.regions import pick_ends, pick_volume, require_one_piece
from participants.common.anatomy.layered.imported.layers import TissueLayer
from participants.common.anatomy.layered.imported.tracing import trace_lines
from participants.common.settings.sections.tissue import FatSettings, FibreField, MuscleSettings, as_list


class ImportedMuscle:
    """`grid` is (v, u, w, 3) in cm, and `sides` are those of it that the fat covers."""

    def __init__(self, path: Path, settings: MuscleSettings, fat: FatSettings) -> None:
        tags = [settings.region, settings.ends, fat.region, fat.skin_region]
        numbers = [n for tag in tags for n in as_list(tag) if isinstance(n, int)]
        mesh = read_mesh_file(path, settings.tag_array, numbers)
        mesh = replace(mesh, points=mesh.points * settings.cm_per_unit)
        muscle = pick_volume(mesh, settings.region, "muscle.region")
        require_one_piece(path, muscle)
        ends = pick_ends(mesh, muscle, settings.ends)
        sides = muscle.surface.part(~muscle.surface.shares(np.concatenate([end.triangles for end in ends])))

        self.mesh, self.ends = muscle, ends
        self.volume = float(muscle.sizes.sum())
        self.fat, self.skin = (
            None if tag is None else TissueLayer(pick_volume(mesh, tag, key), sides, key)
            for key, tag in (("fat.region", fat.region), ("fat.skin_region", fat.skin_region))
        )
        field = settings.fibres
        inside = np.isin(np.arange(len(mesh.points)), muscle.cells)
        self.fibres = field_in_file(mesh, inside, field.field) if isinstance(field, FibreField) else None
        self.grid, self.sides = trace_lines(muscle, ends, self.fibres, self.fat)
