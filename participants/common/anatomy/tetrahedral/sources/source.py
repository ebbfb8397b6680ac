"""Turns the geometry of [limb] into something that can be meshed at any resolution."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.files.mesh_file import MeshFile, read_mesh_file
from participants.common.anatomy.files.regions import find_tag, tag_numbers
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh, row_numbers
from participants.common.anatomy.tetrahedral import mesher
from participants.common.anatomy.tetrahedral.mesher import Size
from participants.common.anatomy.tetrahedral.sources import images, surfaces
from participants.common.anatomy.tetrahedral.sources.level_sets import Solids, envelope, offset, principal_box
from participants.common.anatomy.tetrahedral.sources.shapes import built_in
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbSettings, LimbShape
from participants.common.settings.sections.tissue import as_list
from participants.common.settings.tables import CM_PER_UNIT
from participants.common.stages import stage

log = logging.getLogger(__name__)

_FAT, _SKIN, _BRIDGE = 0.3, 0.1, 2.0
"""In cm: the usual thicknesses, and the radius of the ball that grown fat does not let into a gap."""
_LENGTHS, _WIDEST = (0.5, 130.0), 45.0
"""In cm, from a mouse's muscle to a human leg."""


@dataclass(frozen=True, eq=False)
class Source:
    """`mesh` gives tetrahedra, and each one's place in `names`. It takes the wanted sizes of edges, and the
    spacing in cm of the lattice on which level sets are meshed."""

    names: list[str]
    mesh: Callable[[Size, float], tuple[TetrahedralMesh, Indices]]
    axis: Floats
    extent: Floats
    """(3,) of the box around it, in cm."""
    notes: list[str] = field(default_factory=list)
    file: MeshFile | None = None
    """In cm, where the limb comes from a mesh, for its tagged faces and its fields."""


@stage(stored=False)
def open_source(settings: LimbSettings) -> Source:
    geometry, scale = settings.geometry, CM_PER_UNIT[settings.length_unit or "cm"]
    fat = _FAT if settings.fat_thickness is None else settings.fat_thickness
    skin = _SKIN if settings.skin_thickness is None else settings.skin_thickness
    file = None
    if isinstance(geometry, LimbShape):
        return _meshed(built_in(geometry, fat, skin))
    if isinstance(geometry, dict):
        solids = _enclosed(
            {name: surfaces.read_surface(path, scale) for name, path in geometry.items()},
            {n: p.name for n, p in geometry.items()},
            settings,
        )
    elif settings.source == "image":
        solids = _from_image(geometry, settings)
    else:
        numbers = [tag for tags in settings.tissues.values() for tag in as_list(tags) if isinstance(tag, int)]
        file = read_mesh_file(geometry, settings.tag_array, numbers, "limb.tag_array")
        file = replace(file, points=file.points * scale)
        mesh, tissues, names = _tagged(file, settings)
        is_covered = any(settings.kind_of(name) in ("fat", "skin") for name in names) or len(names) > 2
        if not (
            any(_asked(settings, key) for key in ("fat_thickness", "skin_thickness"))
            or (fat and not is_covered)
        ):
            box, axes = principal_box(mesh.points[np.unique(mesh.cells)])
            _check_size(box, settings)

            def refine(size: Size, _: float) -> tuple[TetrahedralMesh, Indices]:
                fine, origins = mesher.refined(mesh, size)
                return fine.compact(), tissues[origins]

            return Source(names, refine, axes[2], box[1] - box[0], [], file)
        solids = _enclosed(
            {name: mesh.part(tissues == index).surface for index, name in enumerate(names)},
            {n: n for n in names},
            settings,
        )
    return replace(_meshed(_covered(solids, settings, fat, skin)), file=file)


def _meshed(solids: Solids) -> Source:
    def mesh(size: Size, largest: float) -> tuple[TetrahedralMesh, Indices]:
        return mesher.mesh_solids(list(solids.tissues.values()), solids.box, solids.axes, size, largest)

    return Source(list(solids.tissues), mesh, solids.axes[2], solids.box[1] - solids.box[0], solids.notes)


def _enclosed(by_tissue: dict[str, SurfaceMesh], labels: dict[str, str], settings: LimbSettings) -> Solids:
    """Where surfaces overlap, the smaller tissue counts."""
    box, axes = principal_box(np.vstack([s.points[np.unique(s.triangles)] for s in by_tissue.values()]))
    _check_size(box, settings)
    found = {name: surfaces.enclosed(surface, labels[name]) for name, surface in by_tissue.items()}
    tissues = {name: [found[name][0]] for name in sorted(found, key=lambda name: -found[name][1])}
    return Solids(dict(tissues), box, axes, [note for _, _, notes in found.values() for note in notes])


def _from_image(path: Path, settings: LimbSettings) -> Solids:
    labels, voxels = images.read_labels(path, settings.length_unit)
    present, tissues = [number for number in np.unique(labels).tolist() if number], {}
    for name, tags in (settings.tissues or {str(number): number for number in present}).items():
        if unknown := [tag for tag in as_list(tags) if tag not in present]:
            raise SettingError(
                f"limb.tissues.{name}",
                f"{path.name} has no label {unknown[0]!r}.\nChoose among {', '.join(map(str, present))}.",
            )
        tissues[name] = [int(tag) for tag in as_list(tags)]
    used = [number for numbers in tissues.values() for number in numbers]
    for number in present:
        if used.count(number) != 1:
            raise SettingError(
                "limb.tissues",
                f"the label {number} of {path.name} belongs to "
                f"{'several tissues' if number in used else 'no tissue'}.\n"
                "Give each label to one tissue. Several labels may share one, as in fat = [2, 3].",
            )
    return images.image_solids(labels, voxels, tissues, lambda box: _check_size(box, settings))


def _tagged(file: MeshFile, settings: LimbSettings) -> tuple[TetrahedralMesh, Indices, list[str]]:
    """The cells, the tissue of each, and the tissues' names. Of overlapping groups the smaller counts."""
    if not (present := tag_numbers(file, 3)):
        raise SettingError(
            "limb.geometry",
            f"{file.path.name} has only a surface.\nGive a volume mesh, or save the surface as STL.",
        )
    groups = {
        name: [find_tag(file, tag, (3,), f"limb.tissues.{name}")[1] for tag in as_list(tags)]
        for name, tags in settings.tissues.items()
    }
    if not groups:
        groups = {file.names.get((3, n), str(n)): [n] for n in present}
        if len(groups) == 1 and not groups.keys() & {*settings.sigma, *settings.muscles, settings.active}:
            groups = {"muscle": present}
    points, parts, owners, left_out = file.points, [], [], 0
    blocks = [block for block in file.blocks if block.dimension == 3]
    counts = [sum(np.isin(block.tags, numbers).sum() for block in blocks) for numbers in groups.values()]
    for block in blocks:
        keys = row_numbers(np.sort(block.cells))
        tissues = np.full(keys.max() + 1, -1)
        for index in np.argsort(np.array(counts), kind="stable")[::-1].tolist():
            tissues[keys[np.isin(block.tags, list(groups.values())[index])]] = index
        cells = block.cells[np.unique(keys, return_index=True)[1]][tissues >= 0]
        left_out += int(np.count_nonzero(tissues < 0))
        if len(cells):
            split = TetrahedralMesh.of(points, [cells])
            points = split.points
            parts.append(split.cells)
            owners.append(np.repeat(tissues[tissues >= 0], len(split.cells) // len(cells)))
    mesh = TetrahedralMesh(points, np.concatenate(parts))
    used = np.unique(np.concatenate(owners), return_inverse=True)
    solid = mesh.sizes > 1e-12 * mesh.sizes.mean()
    if left_out and "tissues" in settings.model_fields_set:
        log.warning(
            "%s", f"{file.path.name}: {left_out:,} cells belong to none of limb.tissues, and are left out."
        )
    return mesh.part(solid), used[1][solid], [list(groups)[index] for index in used[0]]


def _covered(solids: Solids, settings: LimbSettings, fat: float, skin: float) -> Solids:
    """The tissues, with the fat and the skin that are missing."""
    kinds = {settings.kind_of(name) or "" for name in solids.tissues}
    for key, given in (("fat_thickness", kinds & {"fat", "skin"}), ("skin_thickness", kinds & {"skin"})):
        if given and _asked(settings, key):
            raise SettingError(
                f"limb.{key}", f"has no effect, since the geometry has its own {min(given)}.\nRemove it."
            )
    fat, skin = 0 if kinds & {"fat", "skin"} else fat, 0 if "skin" in kinds else skin
    layers, notes = {}, list(solids.notes)
    if fat or skin:
        around = envelope(solids, _BRIDGE if fat else 0, fat + skin)
        layers = {
            name: [offset(around, depth)]
            for name, depth, own in (("skin", fat + skin, skin), ("fat", fat, fat))
            if own
        }
        notes.append(
            " and ".join(f"{own:g} cm of {name}" for name, own in (("fat", fat), ("skin", skin)) if own)
            + " grown over the given tissues."
        )
    elif "fat" not in kinds and "skin" in kinds:  # the skin's surface holds everything, so fat fills it
        (name,) = [name for name in solids.tissues if settings.kind_of(name) == "skin"][:1]
        tissues = {name: solids.tissues[name], "fat": [offset(solids.tissues[name][0], -_SKIN)]}
        if settings.source == "surfaces":
            notes.append(f"Fat fills the surface of {name}, from {_SKIN:g} cm under it.")
            solids = replace(
                solids, tissues=tissues | {n: solid for n, solid in solids.tissues.items() if n != name}
            )
    margin = 1.1 * (fat + skin) + 0.15
    return Solids(
        dict(layers) | solids.tissues, solids.box + np.array([[-margin], [margin]]), solids.axes, notes
    )


def _asked(settings: LimbSettings, key: str) -> bool:
    """Whether the case itself gives a thickness. That of a preset serves only where the layer is missing."""
    return key in settings.model_fields_set and bool(getattr(settings, key))


def _check_size(box: Floats, settings: LimbSettings) -> None:
    *_, width, length = np.sort(box[1] - box[0])
    if not (_LENGTHS[0] <= length <= _LENGTHS[1] and width <= _WIDEST) or (
        settings.length_unit is None and settings.source != "image" and length > 60 and width > 18
    ):
        stated = settings.length_unit or ("the image's unit" if settings.source == "image" else "cm")
        raise SettingError(
            "limb.length_unit",
            f"read in {stated}, the limb is {length:.3g} cm long and {width:.3g} cm wide, which is not "
            "plausible.\n"
            f'Set this key to the files\' unit, probably "{"m" if length < _LENGTHS[0] else "mm"}".',
        )
