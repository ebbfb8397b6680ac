"""Builds a limb from its settings, or takes it from the cache.

The fibres are traced on an even mesh, so that they depend neither on the electrodes nor on `cell_size`. The
mesh of the potential is refined around the electrodes.
"""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibre_bundle import FibreBundle
from participants.common.anatomy.limb.electrodes import Skin
from participants.common.anatomy.limb.fibres.muscle import MuscleFibres
from participants.common.anatomy.limb.mesher import Size
from participants.common.anatomy.limb.model import Limb, largest_piece
from participants.common.anatomy.limb.sources.source import Source, open_source
from participants.common.anatomy.limb.tissues import active_muscle, check_names, kind_of
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.cache import cached_stage, content_key
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbSettings
from participants.common.settings.sections.output import ElectrodeSettings

_PATHS = 3000
_TRACED_SIZE, _TRACED_SHARE = 2.0, 0.14
"""The longest edge of the even mesh, in cm; and in a small limb, as a share of its mean extent."""
_NEAR, _GROWTH, _IN_MUSCLE, _LARGEST = 1.0, 0.5, 4, 14
"""Cells keep their size up to 1 cm from the electrodes, and then gain half of it for each cm. They stay below
4 times that size in an active muscle, and 14 times elsewhere. These were tuned on the layered cylinder."""


def limb_key(settings: LimbSettings, electrodes: ElectrodeSettings, further: Sequence[str] = ()) -> str:
    """Stands for all that the limb depends on, which its conductivities are not."""
    kinds = {name: kind_of(name, settings) for name in settings.sigma}
    own = settings.model_dump(
        exclude={"sigma": True, "degree": True, "muscles": {"__all__": {"units", "firing"}}}, warnings=False
    )
    own |= {"further": settings.further, "given": sorted(settings.model_fields_set & {"fat_thickness"})}
    places = electrodes.model_dump(exclude={"montage", "reference", "attachment"})
    return content_key(own, kinds, places, list(further), Path(__file__).parents[1])


def build_limb(settings: LimbSettings, electrodes: ElectrodeSettings, further: Sequence[str] = ()) -> Limb:
    """`further` muscles get fibre paths, as the active one does."""
    key = limb_key(settings, electrodes, further)
    return Limb.from_state(cached_stage("limb", key, lambda: _build(settings, electrodes, further).state()))


def graded_size(cell_size: float, electrodes: Floats, fibres: Sequence[FibreBundle]) -> Size:
    near, in_muscle = (
        KDTree(electrodes),
        KDTree(np.vstack([bundle.lines[::10, ::2].reshape(-1, 3) for bundle in fibres])),
    )

    def size(points: Floats) -> Floats:
        grown = 1 + _GROWTH * np.maximum(near.query(points)[0] - _NEAR, 0)
        is_far = grown > _IN_MUSCLE
        is_far[is_far] = np.isinf(in_muscle.query(points[is_far], distance_upper_bound=0.7)[0])
        return cell_size * np.minimum(grown, np.where(is_far, _LARGEST, _IN_MUSCLE))

    return size


def _build(settings: LimbSettings, electrodes: ElectrodeSettings, further: Sequence[str]) -> Limb:
    source = open_source(settings)
    check_names(source.names, settings)
    active = list(dict.fromkeys([active_muscle(source.names, settings), *further]))
    even = min(_TRACED_SIZE, _TRACED_SHARE * source.extent.prod() ** (1 / 3))
    mesh, tissues, _ = _meshed(source, lambda points: np.full(len(points), even), 2 * even, active)
    notes, warnings, fibres, reached, sites = list(source.notes), list(source.warnings), {}, {}, {}
    muscles = {name: MuscleFibres(name, mesh, tissues, source, settings) for name in active}
    for name, muscle in muscles.items():
        fibres[name], reached[name] = muscle.bundle(_PATHS)
        sites[name] = _skin(mesh, tissues, source, settings, muscle, fibres[name]).site(ElectrodeSettings())
        notes += muscle.notes() if settings.source != "shape" else []
        warnings += muscle.warnings()
        if reached[name] < 0.9:
            warnings.append(
                f"Only {reached[name]:.0%} of the fibres of {name} reach both ends. Check its origin and "
                "insertion."
            )
    under = muscles[active[0]], fibres[active[0]]
    skin = _skin(mesh, tissues, source, settings, *under)
    first = skin.electrodes(electrodes)
    size = graded_size(settings.cell_size, first.centres, list(fibres.values()))
    mesh, tissues, apart = _meshed(source, size, _LARGEST * settings.cell_size / 1.75, source.names)
    directions = np.zeros((len(tissues), 3))
    for number, name in enumerate(source.names):
        if name in active or kind_of(name, settings) == "muscle":
            muscle = MuscleFibres(name, mesh, tissues, source, settings)
            directions[tissues == number] = muscle.axis
            directions[muscle.cells] = muscle.directions
    return Limb(
        mesh,
        tissues,
        source.names,
        directions,
        fibres,
        reached,
        sites,
        _skin(mesh, tissues, source, settings, *under).electrodes(electrodes),
        first.central if electrodes.positions else skin.site(electrodes),
        source.axis,
        notes,
        warnings + apart,
    )


def _meshed(
    source: Source, size: Size, lattice: float, needed: Sequence[str]
) -> tuple[TetrahedralMesh, Indices, list[str]]:
    """One piece, the tissue of each of its cells, and warnings."""
    mesh, tissues = source.mesh(size, lattice)
    kept = largest_piece(mesh, np.ones(len(tissues), bool)) if len(tissues) else np.zeros(0, bool)
    for name in needed:
        if source.names.index(name) not in tissues[kept]:
            raise SettingError(
                "limb.geometry",
                f'the tissue "{name}" is not in the mesh: it is apart from the others, covered by one, or '
                "too thin.\n"
                "Check that all tissues share one coordinate system and, in a mesh, their nodes.",
            )
    lost = mesh.sizes[~kept].sum()
    warnings = [f"{lost:.3g} cm3 of the limb are apart from the rest, and left out."] * bool(
        lost > 0.005 * mesh.sizes.sum()
    )
    return mesh.part(kept).compact(), tissues[kept], warnings


def _skin(
    mesh: TetrahedralMesh,
    tissues: Indices,
    source: Source,
    settings: LimbSettings,
    muscle: MuscleFibres,
    fibres: FibreBundle,
) -> Skin:
    is_cover = np.array(
        [kind_of(name, settings) not in ("muscle", "bone", "tendon") for name in source.names]
    )
    facing = np.eye(3)[0 if settings.source == "shape" else 2 if abs(muscle.axis[1]) > 0.8 else 1]
    return Skin(
        mesh.surface,
        is_cover[tissues[np.nonzero(mesh.neighbours < 0)[0]]],
        fibres,
        muscle.axis,
        facing,
        muscle.has_aponeuroses,
    )
