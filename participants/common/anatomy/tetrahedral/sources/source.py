"""Turns the geometry of [limb] into something that can be meshed at any resolution."""

import logging
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np

from adapter.arrays import Floats, Indices
from participants.common.anatomy.files.image_file import read_image
from participants.common.anatomy.files.mesh_file import MeshFile, read_mesh_file
from participants.common.anatomy.files.surface_file import read_surface
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.tetrahedral import mesher
from participants.common.anatomy.tetrahedral.mesher import Size
from participants.common.anatomy.tetrahedral.sources import cover, images, surfaces
from participants.common.anatomy.tetrahedral.sources.level_sets import Solids, box_along, principal_box
from participants.common.anatomy.tetrahedral.sources.shapes import built_in
from participants.common.anatomy.tetrahedral.sources.tagged import tagged
from participants.common.anatomy.tetrahedral.tissues import check_names
from participants.common.errors import SettingError
from participants.common.progress import Progress
from participants.common.settings.sections.limb import LimbSettings, LimbShape, is_image
from participants.common.settings.sections.tissue import as_list
from participants.common.stages import stage

log = logging.getLogger(__name__)

_LENGTHS, _WIDEST = (0.5, 130.0), 45.0
"""In cm, from a mouse's muscle to a human leg."""
_LARGE_MUSCLE = 500.0
"""In cm3. A muscle of the hand has that much if its mm are read as cm."""
_VOXELS = 300_000, 2_000_000, 10_000_000
"""The fewest and the most for a surface, and the number for all surfaces together."""


@dataclass(frozen=True, eq=False)
class Source:
    """A limb's tissues, as level sets or as the cells of a user's mesh."""

    names: list[str]
    axis: Floats
    extent: Floats
    """(3,) of the box around it, in cm."""
    shape: Solids | tuple[TetrahedralMesh, Indices]
    file: MeshFile | None = None
    """In cm, where the limb comes from a mesh, for its tagged faces and its fields."""

    @classmethod
    def of(cls, solids: Solids, file: MeshFile | None = None) -> "Source":
        names = list(dict.fromkeys(name for name, _ in solids.parts))
        return cls(names, solids.axes[2], solids.box[1] - solids.box[0], solids, file)

    @property
    def solids(self) -> Solids:
        """A user's mesh has none, and so no notes or volumes either."""
        return self.shape if isinstance(self.shape, Solids) else Solids([], np.zeros((2, 3)), np.eye(3))

    def needing_cells(self, muscles: list[str]) -> list[str]:
        """Of some muscles: the first, which is the active one, and those whose fibres are traced."""
        return [name for name in muscles if name == muscles[0] or name not in self.solids.bellies]

    def mesh(
        self, size: Size, lattice: float, detailed: Collection[str], *, alone: bool = False
    ) -> tuple[TetrahedralMesh, Indices]:
        """Tetrahedra, and each one's place in `names`. The arguments are those of `mesh_solids`."""
        if not isinstance(solids := self.shape, Solids):
            mesh, tissues = solids
            kept = np.isin(np.array(self.names)[tissues], list(detailed)) | (not alone)
            fine, origins = mesher.refined(mesh.part(kept).compact(), size)
            return fine, tissues[kept][origins]
        numbers = [number for number, (name, _) in enumerate(solids.parts) if name in detailed]
        first = numbers[0] if alone else 0  # earlier solids take nothing from it
        names, parts = zip(*solids.parts[first:], strict=True)
        cells, owners = mesher.mesh_solids(
            parts, solids.box, solids.axes, size, lattice, [n - first for n in numbers], alone=alone
        )
        return cells, np.array([self.names.index(name) for name in names])[owners]

    def one_piece(
        self, size: Size, lattice: float, needed: Collection[str], detailed: Collection[str] = ()
    ) -> tuple[TetrahedralMesh, Indices, float]:
        """The largest piece of its mesh, the tissue of each cell, and the volume that is apart from it."""
        mesh, tissues = self.mesh(size, lattice, [*needed, *detailed])
        kept = mesh.largest_piece(np.ones(len(tissues), bool)) if len(tissues) else np.zeros(0, bool)
        for name in needed:
            if self.names.index(name) not in tissues[kept]:
                raise SettingError(
                    "limb.geometry",
                    f'the tissue "{name}" is not in the mesh: it is apart from the others, covered by one, '
                    "or too thin.\n"
                    "Check that all tissues share one coordinate system and, in a mesh, their nodes.",
                )
        return mesh.part(kept).compact(), tissues[kept], float(mesh.sizes[~kept].sum())


@stage(stored=False)
def open_source(settings: LimbSettings) -> Source:
    geometry, file = settings.geometry, None
    fat = cover.FAT if settings.fat_thickness is None else settings.fat_thickness
    skin = cover.SKIN if settings.skin_thickness is None else settings.skin_thickness
    if isinstance(geometry, LimbShape):
        traced = [name for name, muscle in settings.muscles.items() if muscle.has_architecture]
        active = settings.active_among(settings.named_tissues)
        solids = built_in(geometry, fat, skin, [active, *traced, *settings.sigma])
        return Source.of(
            replace(solids, bellies={n: x for n, x in solids.bellies.items() if n not in traced})
        )
    if isinstance(geometry, dict):
        solids = _from_files(
            [(name, path) for name, paths in geometry.items() for path in as_list(paths)], settings
        )
    elif settings.source == "image":
        image = read_image(geometry, settings.length_unit)
        tissues = images.named_labels(geometry, image, settings)
        check_names([*tissues, "fat", "skin"], settings)
        solids = images.image_solids(image, tissues, partial(_check_size, settings=settings))
    else:
        numbers = [tag for tags in settings.tissues.values() for tag in as_list(tags) if isinstance(tag, int)]
        file = read_mesh_file(geometry, settings.tag_array, numbers, "limb.tag_array")
        file = replace(file, points=file.points * settings.cm_per_unit)
        mesh, owners, names = tagged(file, settings)
        layers = [name for name in names if settings.kind_of(name) in ("fat", "skin")]
        outer = [
            name
            for name in layers
            if names.index(name) in owners[mesh.surface_cells] and not cover.is_inner_fat(name)
        ]
        is_covered = outer or len(names) - len(layers) > 2
        if not (
            any(cover.is_asked(settings, key) for key in ("fat_thickness", "skin_thickness"))
            or (fat and not is_covered)
        ):
            box, axes = principal_box(mesh.points[np.unique(mesh.cells)])
            _check_size(box, settings)
            return Source(names, axes[2], box[1] - box[0], (mesh, owners), file)
        solids = _enclosed(
            [(name, name, mesh.part(owners == index).surface) for index, name in enumerate(names)], settings
        )
    return Source.of(cover.covered(solids, settings, fat, skin), file)


def _from_files(files: list[tuple[str, Path]], settings: LimbSettings) -> Solids:
    """Surfaces and masks, each with its tissue, in the coordinate system of the first that states one."""
    check_names([*(name for name, _ in files), "fat", "skin"], settings)
    masks = {
        path: read_image(path, settings.length_unit, is_mask=True) for _, path in files if is_image(path)
    }
    shells = {path: read_surface(path, settings.cm_per_unit) for _, path in files if path not in masks}
    spaces = {path: (masks.get(path) or shells[path]).space for _, path in files}
    space = next(filter(None, spaces.values()), None)
    turned = [path.name for path, other in spaces.items() if other not in (None, space)]
    found = []
    if masks:
        labels: dict[str, list[int]] = {}
        for name, path in files:
            if path in masks:
                labels.setdefault(name, []).append(list(masks).index(path) + 1)
        image = images.joined_masks(list(masks.values()), space)
        found.append(images.image_solids(image, labels, partial(_check_size, settings=settings)))
    if shells:
        found.append(
            _enclosed(
                [(name, path.name, shells[path].in_space(space)) for name, path in files if path in shells],
                settings,
            )
        )
    solids = found[0] if len(found) == 1 else _together(*found)
    notes = [f"The limb is in {space}, so {', '.join(turned)} is turned into it."] if turned else []
    return replace(solids, notes=notes + solids.notes, space=space)


def _together(first: Solids, second: Solids) -> Solids:
    """Of two tissues that overlap the smaller counts, and any counts before those that the masks nest."""
    corners = [np.array([*product(*solids.box.T)]) @ solids.axes for solids in (first, second)]
    largest = max(first.volumes.values())
    larger = [part for part in second.parts if second.volumes[part[0]] > largest]
    parts = [*larger, *first.parts, *(part for part in second.parts if part not in larger)]
    return Solids(
        parts,
        box_along(np.vstack(corners), first.axes),
        first.axes,
        first.notes + second.notes,
        first.volumes | second.volumes,
    )


def _enclosed(shells: list[tuple[str, str, SurfaceMesh]], settings: LimbSettings) -> Solids:
    """From each surface's tissue, label and triangles. Where surfaces overlap, the smaller counts."""
    box, axes = principal_box(np.vstack([shell.points[np.unique(shell.triangles)] for *_, shell in shells]))
    _check_size(box, settings)
    most, progress, found = (
        int(np.clip(_VOXELS[2] / len(shells), *_VOXELS[:2])),
        Progress(log),
        list[tuple[str, surfaces.Enclosed]](),
    )
    for name, label, shell in shells:
        progress("Filling the surfaces: %d of %d.", len(found) + 1, len(shells))
        found.append((name, surfaces.enclosed(shell, label, most)))
    volumes = {name: sum(solid.volume for other, solid in found if other == name) for name, _ in found}
    for name in [
        name
        for name, volume in volumes.items()
        if volume > _LARGE_MUSCLE and settings.kind_of(name) == "muscle"
    ][:1]:
        if settings.length_unit is None and settings.cm_per_unit == 1:
            log.warning(
                'Read in cm, %s has %.3g litres. If its file is in mm, set limb.length_unit = "mm"; or '
                'else "cm".',
                name,
                volumes[name] / 1000,
            )
    parts = [
        (name, [solid.voxels.level_set(solid.distances)])
        for name, solid in sorted(found, key=lambda pair: -pair[1].volume)
    ]
    return Solids(list(parts), box, axes, [note for _, solid in found for note in solid.notes], volumes)


def _check_size(box: Floats, settings: LimbSettings) -> None:
    *_, width, length = np.sort(box[1] - box[0])
    if not (_LENGTHS[0] <= length <= _LENGTHS[1] and width <= _WIDEST) or (
        settings.length_unit is None and settings.cm_per_unit == 1 and length > 60 and width > 18
    ):
        stated = settings.length_unit or ("the image's unit" if settings.cm_per_unit != 1 else "cm")
        raise SettingError(
            "limb.length_unit",
            f"read in {stated}, the limb is {length:.3g} cm long and {width:.3g} cm wide, which is not "
            "plausible.\n"
            f'Set this key to the files\' unit, probably "{"m" if length < _LENGTHS[0] else "mm"}".',
        )
