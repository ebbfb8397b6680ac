"""The parts of a user's mesh that the settings pick by their tags."""

from pathlib import Path

import numpy as np

from adapter.arrays import Indices
from participants.common.anatomy.files.mesh_file import MeshFile
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh, halves, pieces
from participants.common.errors import SettingError, ShapeError
from participants.common.settings.sections.tissue import Tag, Tags, as_list

_FLAT, _OUTER_PART, _TIP = np.cos(np.radians(35)), 0.15, 0.03


def pick_volume(mesh: MeshFile, tags: Tags | None, key: str) -> TetrahedralMesh:
    """Without `tags`, all cells, if they do not differ in theirs."""
    if not tag_numbers(mesh, 3):
        raise SettingError(
            "muscle.geometry",
            f"{mesh.path.name} has only a surface.\n"
            "Mesh the volume, and in Gmsh put it into a physical group.",
        )
    if tags is None and len(tag_numbers(mesh, 3)) > 1:
        raise SettingError(
            key, f"{mesh.path.name} has several regions.\nName the muscle's: {_listing(mesh, 3)}."
        )
    listed = tag_numbers(mesh, 3) if tags is None else as_list(tags)
    numbers = [find_tag(mesh, tag, (3,), key)[1] for tag in listed]
    return TetrahedralMesh.of(mesh.points, _cells(mesh, 3, numbers))


def require_one_piece(path: Path, muscle: TetrahedralMesh) -> None:
    if (count := pieces(muscle.cells).max() + 1) > 1 or not muscle.sizes.sum() > 0:
        raise SettingError(
            "muscle.geometry",
            f"the muscle in {path.name} " + (f"is in {count:,} pieces" if count > 1 else "is flat") + ".\n"
            "Pick one solid muscle by muscle.region, or merge the nodes where its cells meet.",
        )


def pick_ends(
    mesh: MeshFile, muscle: TetrahedralMesh, tags: list[Tag] | None
) -> tuple[SurfaceMesh, SurfaceMesh]:
    """The tagged faces, or those that touch a tagged region; without `tags`, those farthest apart."""
    if tags is None:
        start, end = _farthest_faces(muscle)
    else:
        start, end = (_tagged_faces(mesh, muscle, tag) for tag in tags)
    if np.isin(start.triangles, end.triangles).any():
        raise SettingError(
            "muscle.ends", "the two ends touch.\nName the faces where the fibres begin and end."
        )
    return start, end


def tagged_triangles(mesh: MeshFile, tag: Tag, key: str) -> Indices:
    """The tagged faces, or the surface of a tagged region."""
    dimension, number = find_tag(mesh, tag, (2, 3), key)
    blocks = _cells(mesh, dimension, [number])
    if dimension == 3:
        return TetrahedralMesh.of(mesh.points, blocks).surface.triangles
    return np.concatenate([block if block.shape[1] == 3 else halves(block) for block in blocks])


def _tagged_faces(mesh: MeshFile, muscle: TetrahedralMesh, tag: Tag) -> SurfaceMesh:
    faces = muscle.surface.part(muscle.surface.shares(tagged_triangles(mesh, tag, "muscle.ends")))
    if not len(faces.triangles) or pieces(faces.triangles).any():
        raise (ShapeError if len(faces.triangles) else SettingError)(
            "muscle.ends",
            f"{tag!r} is not one patch of the muscle's surface.\nGive each end a tag of its own.",
        )
    return faces


def _farthest_faces(muscle: TetrahedralMesh) -> tuple[SurfaceMesh, SurfaceMesh]:
    axis = np.linalg.eigh(np.cov(muscle.centres.T, aweights=muscle.sizes, ddof=0))[1][:, -1]
    axis *= np.sign(axis[np.abs(axis).argmax()])
    surface, ends = muscle.surface, []
    for direction in (-axis, axis):
        heights = surface.points[surface.triangles] @ direction
        depths = (heights.max() - heights) / np.ptp(heights)
        flat = (depths.max(axis=1) < _OUTER_PART) & (surface.normals @ direction > _FLAT)
        ends.append(surface.part(flat if flat.any() else depths.min(axis=1) < _TIP).largest_piece())
    return ends[0], ends[1]


def find_tag(mesh: MeshFile, tag: Tag, dimensions: tuple[int, ...], key: str) -> tuple[int, int]:
    """The dimension and the number. A name may be in another letter case."""
    if isinstance(tag, str):
        named = [found for found, name in mesh.names.items() if name.casefold() == tag.casefold()]
        candidates = sorted((f for f in named if f[0] in dimensions), key=lambda f: mesh.names[f] != tag)
    else:
        candidates = [(dimension, tag) for dimension in dimensions]
    for found in candidates:
        if found[1] in tag_numbers(mesh, found[0]):
            return found
    if candidates and isinstance(tag, str):
        raise SettingError(
            key,
            f"{mesh.path.name} names the group {tag!r}, but no cell is in it.\nGmsh drops the groups when it "
            "writes version 2 with Mesh.SaveAll. Write version 4.1, or switch that off.",
        )
    kinds = {2: "faces", 3: "regions"}
    present = "; ".join(f"{kinds[dimension]} {_listing(mesh, dimension)}" for dimension in dimensions)
    raise SettingError(key, f"{mesh.path.name} has no such tag as {tag!r}.\nChoose among its {present}.")


def tag_numbers(mesh: MeshFile, dimension: int) -> list[int]:
    blocks = [block for block in mesh.blocks if block.dimension == dimension]
    return sorted({number for block in blocks for number in np.unique(block.tags).tolist()})


def _listing(mesh: MeshFile, dimension: int) -> str:
    names = {number: f' ("{name}")' for (own, number), name in mesh.names.items() if own == dimension}
    return (
        ", ".join(f"{n}{names.get(n, '')}" for n in tag_numbers(mesh, dimension)[:30]) or "(none is tagged)"
    )


def _cells(mesh: MeshFile, dimension: int, numbers: list[int]) -> list[Indices]:
    blocks = (
        block.cells[np.isin(block.tags, numbers)] for block in mesh.blocks if block.dimension == dimension
    )
    return [cells for cells in blocks if len(cells)]
