"""Builds a limb from its settings, or takes it from the cache.

The fibres are traced on an even mesh, so that they depend neither on the electrodes nor on `cell_size`. The
mesh of the potential is refined around the electrodes.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.electrodes.skin import Skin, Target
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.simplex_meshes import SurfaceMesh, TetrahedralMesh
from participants.common.anatomy.tetrahedral.mesher import Size
from participants.common.anatomy.tetrahedral.model import Limb, TracedMuscle
from participants.common.anatomy.tetrahedral.muscle_fibres import MuscleFibres
from participants.common.anatomy.tetrahedral.sources.source import Source, open_source
from participants.common.anatomy.tetrahedral.tissues import active_muscle, check_names
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbSettings
from participants.common.settings.sections.output import ElectrodeSettings
from participants.common.stages import stage

log = logging.getLogger(__name__)

_PATHS = 3000
_TRACED_SIZE, _TRACED_SHARE = 2.0, 0.14
"""The longest edge of the even mesh, in cm; and in a small limb, as a share of its mean extent."""
_NEAR, _GROWTH, _IN_MUSCLE, _LARGEST = 1.0, 0.5, 4, 14
"""Cells keep their size up to 1 cm from the electrodes, and then gain half of it for each cm. They stay below
4 times that size in an active muscle, and 14 times elsewhere. These were tuned on the layered cylinder."""


@dataclass(frozen=True, eq=False)
class _Traced:
    muscles: dict[str, TracedMuscle]
    skin: Skin
    notes: list[str]


def build_limb(settings: LimbSettings, electrodes: ElectrodeSettings, further: Sequence[str] = ()) -> Limb:
    """`further` muscles get fibre paths, as the active one does."""
    kinds = {name: [1.0, 1.0] if isinstance(sigma, list) else 1.0 for name, sigma in settings.sigma.items()}
    muscles = {name: muscle.with_its_units(any_will_do=True) for name, muscle in settings.muscles.items()}
    shape = settings.without("degree", "cell_size").model_copy(update={"sigma": kinds, "muscles": muscles})
    places = electrodes.without("montage", "reference", "attachment")
    return _meshed_limb(shape, list(further), places, settings.cell_size)


def graded_size(cell_size: float, electrodes: Floats, fibres: Sequence[FibreBundle]) -> Size:
    near = KDTree(electrodes)
    in_muscle = KDTree(np.vstack([bundle.lines[::10, ::2].reshape(-1, 3) for bundle in fibres]))

    def size(points: Floats) -> Floats:
        grown = 1 + _GROWTH * np.maximum(near.query(points)[0] - _NEAR, 0)
        is_far = grown > _IN_MUSCLE
        is_far[is_far] = np.isinf(in_muscle.query(points[is_far], distance_upper_bound=0.7)[0])
        return cell_size * np.minimum(grown, np.where(is_far, _LARGEST, _IN_MUSCLE))

    return size


@stage()
def _traced_limb(settings: LimbSettings, further: list[str]) -> _Traced:
    source = open_source(settings)
    check_names(source.names, settings)
    names = [active_muscle(source.names, settings), *further]
    even = min(_TRACED_SIZE, _TRACED_SHARE * source.extent.prod() ** (1 / 3))
    mesh, tissues, _ = _meshed(source, lambda points: np.full(len(points), even), 2 * even, names)
    covered = _covered(mesh, tissues, source, settings)
    notes, muscles = list(source.notes), {}
    for name in names:
        fibres = MuscleFibres(name, mesh, tissues, source, settings)
        paths, reached = fibres.bundle(_PATHS)
        facing = np.eye(3)[0 if settings.source == "shape" else 2 if abs(fibres.axis[1]) > 0.8 else 1]
        target = Target.of(paths, fibres.axis, facing, covered if fibres.has_aponeuroses else None)
        skin = Skin(mesh.surface, np.ones(len(mesh.surface.triangles), bool), covered, source.axis, target)
        volume = float(mesh.sizes[tissues == source.names.index(name)].sum())
        muscles[name] = TracedMuscle(target, reached, volume, skin.site(ElectrodeSettings()))
        notes += fibres.notes() if settings.source != "shape" else []
        for warning in fibres.warnings():
            log.warning("%s", warning)
        if reached < 0.9:
            log.warning(
                "Only %.0f%% of the fibres of %s reach both ends. Check its origin and insertion.",
                100 * reached,
                name,
            )
    return _Traced(muscles, replace(skin, target=muscles[names[0]].target), notes)


@stage()
def _meshed_limb(
    settings: LimbSettings, further: list[str], electrodes: ElectrodeSettings, cell_size: float
) -> Limb:
    source = open_source(settings)
    traced = _traced_limb(settings, further)
    first = traced.skin.electrodes(electrodes)
    size = graded_size(cell_size, first.centres, [muscle.target.fibres for muscle in traced.muscles.values()])
    mesh, tissues, lost = _meshed(source, size, _LARGEST * cell_size / 1.75, source.names)
    if lost > 0.005 * (lost + mesh.sizes.sum()):
        log.warning("%.3g cm3 of the limb are apart from the rest, and left out.", lost)
    directions = np.zeros((len(tissues), 3))
    for number, name in enumerate(source.names):
        if settings.kind_of(name) == "muscle":
            fibres = MuscleFibres(name, mesh, tissues, source, settings)
            directions[tissues == number] = fibres.axis
            directions[fibres.cells] = fibres.directions
    active = mesh.largest_piece(tissues == source.names.index(next(iter(traced.muscles))))
    is_passive = ~active[mesh.surface_cells]
    covered = _covered(mesh, tissues, source, settings)
    skin = replace(
        traced.skin, surface=mesh.surface, is_passive=is_passive | ~is_passive.any(), covered=covered
    )
    site = first.central if electrodes.positions else traced.skin.site(electrodes)
    return Limb(
        mesh,
        tissues,
        source.names,
        directions,
        traced.muscles,
        skin,
        skin.electrodes(electrodes),
        site,
        traced.notes,
    )


def _meshed(
    source: Source, size: Size, lattice: float, needed: Sequence[str]
) -> tuple[TetrahedralMesh, Indices, float]:
    """One piece, the tissue of each of its cells, and the volume that is apart from it."""
    mesh, tissues = source.mesh(size, lattice)
    kept = mesh.largest_piece(np.ones(len(tissues), bool)) if len(tissues) else np.zeros(0, bool)
    for name in needed:
        if source.names.index(name) not in tissues[kept]:
            raise SettingError(
                "limb.geometry",
                f'the tissue "{name}" is not in the mesh: it is apart from the others, covered by one, or '
                "too thin.\n"
                "Check that all tissues share one coordinate system and, in a mesh, their nodes.",
            )
    return mesh.part(kept).compact(), tissues[kept], float(mesh.sizes[~kept].sum())


def _covered(mesh: TetrahedralMesh, tissues: Indices, source: Source, settings: LimbSettings) -> SurfaceMesh:
    """The part of the surface that is fat or skin, or all of it if hardly any is."""
    is_cover = np.array([settings.kind_of(name) not in ("muscle", "bone", "tendon") for name in source.names])
    part = mesh.surface.part(is_cover[tissues[mesh.surface_cells]])
    return part if part.areas.sum() > 0.05 * mesh.surface.areas.sum() else mesh.surface
