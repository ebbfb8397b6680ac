"""The fat and the skin that a limb lacks, the gaps in it, and tissues that are in each other's way."""

import logging
import re
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy import ndimage

from participants.common.anatomy.tetrahedral.mesher import Solid
from participants.common.anatomy.tetrahedral.sources.level_sets import (
    Solids,
    Voxels,
    enclosed_in_slices,
    envelope,
    offset,
)
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbSettings

log = logging.getLogger(__name__)

FAT, SKIN, _BRIDGE = 0.3, 0.1, 2.0
"""In cm: the usual thicknesses, and the radius of the ball that grown fat does not let into a gap."""
_LEAK = 0.25
"""In cm. A ring of fat counts as closed if it has no wider break than twice this."""
_COVERS, _NOTABLE, _NESTED = 0.2, 0.15, 0.97
"""Shares: of the outer surface that a layer of fat holds at least; of a tissue, that is worth a warning if it
lies in another; and of one that lies inside another on purpose."""
_INNER_FAT = re.compile(r"(?i)int(er|ra)[ _-]?musc|inner|marrow|visceral|imat")


@dataclass(frozen=True, eq=False)
class _Survey:
    """The solids on one grid of voxels."""

    voxels: Voxels
    inside: list[np.ndarray]
    """For each solid."""
    owners: np.ndarray
    """The solid that counts in each voxel, or -1."""

    @classmethod
    def of(cls, solids: Solids) -> "_Survey":
        voxels = Voxels.around(solids.box + np.array([[-_LEAK], [_LEAK]]), solids.axes, 500_000)
        inside = [voxels.inside(solid) for _, solid in solids.parts]
        owners = np.full(voxels.shape, -1)
        for index, mask in enumerate(inside):
            owners[mask] = index
        return cls(voxels, inside, owners)

    def volume(self, mask: np.ndarray) -> float:
        return float(np.count_nonzero(mask) * self.voxels.spacing.prod())


def covered(solids: Solids, settings: LimbSettings, fat: float, skin: float) -> Solids:
    """The tissues, with the fat and the skin that are missing."""
    names = [name for name, _ in solids.parts]
    skins, fats = ([name for name in names if settings.kind_of(name) == kind] for kind in ("skin", "fat"))
    parts, notes, layer = list(solids.parts), list(solids.notes), None
    if len(names) > 1:
        survey = _Survey.of(solids)
        _warn_of_overlaps(survey, names, settings)
        body = _body(survey)
        layer = _layer_of_fat(survey, body, names, fats)
        if skins or layer:
            parts[:0] = _filling(survey, body, layer or "fat")
    for key, given in (
        ("fat_thickness", layer or next(iter(skins), None)),
        ("skin_thickness", next(iter(skins), None)),
    ):
        if given and is_asked(settings, key):
            raise SettingError(
                f"limb.{key}",
                f"has no effect, since the geometry has its own {settings.kind_of(given)}.\nRemove it.",
            )
    fat, skin = 0 if layer or skins else fat, 0 if skins else skin
    if fat or skin:
        around = envelope(replace(solids, parts=list(parts)), _BRIDGE if fat else 0, fat + skin)
        layers = [
            (name, depth, thickness)
            for name, depth, thickness in (("skin", fat + skin, skin), ("fat", fat, fat))
            if thickness
        ]
        parts[:0] = [(name, [offset(around, depth)]) for name, depth, _ in layers]
        grown = " and ".join(f"{thickness:g} cm of {name}" for name, _, thickness in layers[::-1])
        notes.append(f"{grown} grown over the given tissues.")
    elif skins and not layer and settings.source == "surfaces":  # the skin's surface holds everything
        outer = [part for part in parts if part[0] == skins[0]]
        parts = [
            *outer,
            *(("fat", [offset(solid[0], -SKIN), *solid[1:]]) for _, solid in outer),
            *(p for p in parts if p not in outer),
        ]
        notes.append(f"Fat fills the surface of {skins[0]}, from {SKIN:g} cm under it.")
    margin = 1.1 * (fat + skin) + 0.15
    return replace(
        solids, parts=parts, box=solids.box + np.array([[-margin], [margin]]), notes=notes, is_grown=bool(fat)
    )


def is_asked(settings: LimbSettings, key: str) -> bool:
    """Whether the case itself gives a thickness. That of a preset serves only where the layer is missing."""
    return key in settings.model_fields_set and bool(getattr(settings, key))


def is_inner_fat(name: str) -> bool:
    return bool(_INNER_FAT.search(name))


def _body(survey: _Survey) -> np.ndarray:
    """The tissues, with all that they surround in any slice."""
    spacing, is_occupied = survey.voxels.spacing, survey.owners >= 0
    swollen = enclosed_in_slices(ndimage.distance_transform_edt(~is_occupied, spacing) <= _LEAK)
    return is_occupied | (ndimage.distance_transform_edt(swollen, spacing) > _LEAK)


def _layer_of_fat(survey: _Survey, body: np.ndarray, names: list[str], fats: list[str]) -> str | None:
    """The fat that covers the limb, if any does."""
    outer = survey.owners[body & ~ndimage.binary_erosion(body)]
    shares = {
        fat: np.isin(outer, np.flatnonzero(np.array(names) == fat)).mean()
        for fat in fats
        if not is_inner_fat(fat)
    }
    return max(shares, key=lambda name: shares[name]) if sum(shares.values()) > _COVERS else None


def _filling(survey: _Survey, body: np.ndarray, name: str) -> list[tuple[str, Solid]]:
    """A solid that lies under all others, and so fills the gaps between them. Air would shield what is
    below."""
    voxels, depth = survey.voxels, 1.2 * float(survey.voxels.spacing[0])
    values = ndimage.gaussian_filter(voxels.signed_distance(body), 1) + depth
    gaps = survey.volume((values < -depth) & (survey.owners < 0))
    if gaps < 2e-4 * survey.volume(body):
        return []
    log.warning(
        "About %.3g cm3 of gaps inside the limb belong to no tissue. They are taken as %s; if they are "
        "something else, give them a tissue.",
        *(survey.volume((values < 0) & (survey.owners < 0)), name),
    )
    return [(name, [voxels.level_set(values)])]


def _warn_of_overlaps(survey: _Survey, names: list[str], settings: LimbSettings) -> None:
    sizes, kinds = [np.count_nonzero(mask) for mask in survey.inside], list(map(settings.kind_of, names))
    for first, second in combinations(range(len(names)), 2):
        if names[first] == names[second] or not sizes[second] or settings.source == "image":
            continue
        shared = np.count_nonzero(survey.inside[first] & survey.inside[second])
        if kinds[first] in ("skin", "fat") and kinds[second] == "muscle":
            if kinds[first] == "skin" and shared < 0.99 * sizes[second]:
                log.warning(
                    "%.0f%% of %s lies outside %s, which does not cover it there. Check that both files of "
                    "limb.geometry are of one subject, in one coordinate system.",
                    *(100 - 100 * shared / sizes[second], names[second], names[first]),
                )
        elif (
            kinds[first] in ("muscle", "bone")
            and _NOTABLE < shared / sizes[second] < _NESTED
            and shared > 0.05 * sizes[first]
        ):
            log.warning(
                "%s and %s overlap, and %s loses %.0f%% of its volume. Check that the files of "
                "limb.geometry are in one coordinate system; LPS and RAS differ in the signs of x and y.",
                *(names[first], names[second], names[first], 100 * shared / sizes[first]),
            )
