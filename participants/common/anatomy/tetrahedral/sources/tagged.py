"""The tissues of a tagged volume mesh."""

import logging

import numpy as np

from adapter.arrays import Indices
from participants.common.anatomy.files.mesh_file import MeshFile
from participants.common.anatomy.files.regions import find_tag, tag_numbers
from participants.common.anatomy.simplex_meshes import TetrahedralMesh, row_numbers
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import REST, LimbSettings
from participants.common.settings.sections.tissue import as_list

log = logging.getLogger(__name__)


def tagged(file: MeshFile, settings: LimbSettings) -> tuple[TetrahedralMesh, Indices, list[str]]:
    """The cells, the tissue of each, and the tissues' names. Of overlapping groups the smaller counts."""
    if not (present := tag_numbers(file, 3)):
        raise SettingError(
            "limb.geometry",
            f"{file.path.name} has only a surface.\nGive a volume mesh, or save the surface as STL.",
        )

    def is_rest(tag: int | str) -> bool:
        return tag in REST and tag not in file.names.values()

    groups = {
        name: [
            find_tag(file, tag, (3,), f"limb.tissues.{name}")[1] for tag in as_list(tags) if not is_rest(tag)
        ]
        for name, tags in settings.tissues.items()
    }
    if settings.rest and not groups[settings.rest]:
        groups[settings.rest] = [
            number for number in present if not any(number in tags for tags in groups.values())
        ]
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
