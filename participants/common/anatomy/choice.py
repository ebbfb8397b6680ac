"""Opens a case's anatomy, and decides which mesh it gets.

A [limb] gets tetrahedra, and a muscle under its fat gets layers. The one exception is decided here: a
muscle's mesh that layers would misrepresent is taken as a limb, with a warning.
"""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.model import Anatomy
from participants.common.errors import SettingError, ShapeError
from participants.common.settings.case import FAT, MECHANICS, Case
from participants.common.settings.checks import check_limb_numerics
from participants.common.settings.sections.limb import LimbSettings
from participants.common.settings.sections.muscle_case import Settings
from participants.common.settings.sections.tissue import FibreField

if TYPE_CHECKING:
    from participants.common.anatomy.layered.imported.muscle import ImportedMuscle

log = logging.getLogger(__name__)

_BROAD, _OBLIQUE = 0.4, np.cos(np.radians(30))
"""Ends are aponeuroses if they are this share of the surface, and the fibres meet them at a slant."""

type SizeCheck = Callable[[int], object] | None
"""It learns the number of nodes before they are made."""


def open_anatomy(
    settings: Settings,
    *,
    moves: bool = False,
    degree: int | None = 2,
    further: Sequence[str] = (),
    check_size: SizeCheck = None,
) -> Anatomy:
    """The case's anatomy. If the mechanics `moves` it, it keeps any layers that can be made.

    `degree` is the default of a limb's elements, where None grades them for lead fields, and `further` of its
    muscles get fibres.
    """
    if settings.limb is None and (layered := _layered_if_it_fits(settings, moves, check_size)):
        return layered
    from participants.common.anatomy.tetrahedral.anatomy import LimbAnatomy
    from participants.common.anatomy.tetrahedral.build import GRADED_UP_TO, build_limb
    from participants.common.anatomy.tetrahedral.tissues import conductivities

    given = settings.limb or _as_limb(settings)
    limb = build_limb(given, settings.electrodes, further)
    return LimbAnatomy(
        limb,
        given.degree or degree or (3 if given.cell_size > GRADED_UP_TO else None),
        conductivities(limb.names, given),
        given is settings.limb,
        settings.muscle,
    )


def open_case_anatomy(case: Case, check_size: SizeCheck = None) -> Anatomy:
    """The anatomy of `run`."""
    anatomy = open_anatomy(case.settings, moves=MECHANICS in case.participants, check_size=check_size)
    if FAT in case.participants and not anatomy.in_passive_tissue.any():
        raise SettingError(
            "limb", f"it is all muscle, with nothing for the participant {FAT}.\nSet coupling = false."
        )
    return anatomy


def _layered_if_it_fits(settings: Settings, moves: bool, check_size: SizeCheck) -> Anatomy | None:
    must_stay = settings.fat.geometry or settings.fat.sides or not settings.muscle.has_mesh_file
    try:
        anatomy = build_anatomy(settings.muscle, settings.fat, check_size=check_size)
        reason = anatomy.shape.imported and _misfit(anatomy.shape.imported, settings)
    except ShapeError:
        if must_stay:
            raise
        reason, moves = "has no grid of lines from one end to the other", False
    if reason and not (must_stay or moves):
        log.warning(
            "The muscle %s, so it is taken as a [limb]. Write that table to have its further keys.", reason
        )
        check_limb_numerics(settings)
        return None
    if reason:
        log.warning(
            "The muscle %s, which its layers cannot follow. Look at the report's picture, or give it as a "
            "[limb].",
            reason,
        )
    return anatomy


def _misfit(muscle: "ImportedMuscle", settings: Settings) -> str | None:
    """Why its grid of lines would be misleading, if it would."""
    from participants.common.anatomy.fibres.ends import heads

    start, end = (faces.centre for faces in muscle.ends)
    if settings.muscle.ends is None and any(
        len(heads(muscle.mesh, way)) > 1 for way in (end - start, start - end)
    ):
        return "has a second head"
    lines = (muscle.grid[:, :, -1] - muscle.grid[:, :, 0]).mean(axis=(0, 1))
    slants = [
        np.average(np.abs(faces.normals @ lines), weights=faces.areas) / np.linalg.norm(lines)
        for faces in muscle.ends
    ]
    is_broad = sum(faces.areas.sum() for faces in muscle.ends) > _BROAD * muscle.mesh.surface.areas.sum()
    return "is pennate, with its skin over an aponeurosis" if is_broad and max(slants) < _OBLIQUE else None


def _as_limb(settings: Settings) -> LimbSettings:
    muscle, fat = settings.muscle, settings.fat
    assert isinstance(muscle.geometry, Path)
    for key in sorted(fat.model_fields_set & {"cells", "skin_cells"}):
        raise SettingError(
            f"fat.{key}", "has no effect on this muscle, which is taken as a limb.\nRemove it."
        )
    regions = {"muscle": muscle.region, "fat": fat.region, "skin": fat.skin_region}
    present = {"fat": fat.thickness > 0, "skin": fat.has_skin}
    fibres: dict[str, Any] = dict(zip(("origin", "insertion"), muscle.ends or (), strict=False))
    fibres |= {"fibres": {"field": muscle.fibres.field}} if isinstance(muscle.fibres, FibreField) else {}
    sigma = {name: value for name, value in (("fat", fat.sigma), ("skin", fat.skin_sigma)) if present[name]}
    limb = LimbSettings.model_validate(
        {
            "geometry": muscle.geometry,
            "length_unit": muscle.length_unit,
            "tag_array": muscle.tag_array,
            "tissues": {name: tags for name, tags in regions.items() if tags is not None},
            "sigma": sigma | {"muscle": list(muscle.extracellular)},
            "fat_thickness": fat.thickness if fat.region is None else None,
            "skin_thickness": fat.skin_thickness,
            "muscles": {"muscle": fibres},
        }
    )
    limb.model_fields_set.discard("tissues")  # the other regions are left out on purpose, and need no warning
    return limb
