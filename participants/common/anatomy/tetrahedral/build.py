"""Builds a limb from its settings, or takes it from the cache.

The mesh of the potential is refined around the electrodes. The fibres come from a mesh of their own.
"""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from adapter.arrays import Floats, Indices
from participants.common.anatomy.fibres.bundle import FibreBundle
from participants.common.anatomy.fibres.laplace import laplace_flux
from participants.common.anatomy.search import SurfaceSearch
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.tetrahedral.attachments import Attachments
from participants.common.anatomy.tetrahedral.mesher import Size
from participants.common.anatomy.tetrahedral.mixtures import largest_shares, tissue_shares
from participants.common.anatomy.tetrahedral.model import Limb
from participants.common.anatomy.tetrahedral.muscle_fibres import flow_directions
from participants.common.anatomy.tetrahedral.sources.source import Source, open_source
from participants.common.anatomy.tetrahedral.tracing import TracedLimb, covered_part, traced_limb
from participants.common.anatomy.ties import TIE
from participants.common.errors import SettingError
from participants.common.settings.sections.limb import LimbSettings
from participants.common.settings.sections.output import ElectrodeSettings
from participants.common.stages import stage

log = logging.getLogger(__name__)

_NEAR, _GROWTH, _IN_MUSCLE, _LARGEST = 1.0, 0.5, 4, 14
"""Cells keep their size up to 1 cm from the electrodes, and then gain half of it for each cm. They stay below
4 times that size in an active muscle, and 14 times elsewhere. These were tuned on the layered cylinder."""
_CUBIC, _QUADRATIC = (4.0, 1.2), 6.0
"""In cm from the electrodes: how far the elements are cubic in a passive muscle and in the rest, and how far
they are quadratic. These were tuned on the thigh and the cylinder, against cubic ones everywhere."""
GRADED_UP_TO = 0.5
"""The `cell_size` above which lead fields need cubic elements everywhere."""
_SMALL = 0.15
"""A passive cell whose radius is less than this share of its distance is small for the sake of a surface, and
quadratic."""
_TINY = 2e-3
"""Of the limb's volume."""


def build_limb(settings: LimbSettings, electrodes: ElectrodeSettings, further: Sequence[str] = ()) -> Limb:
    """`further` muscles get fibre paths, as the active one does."""
    kinds = {name: [1.0, 1.0] if isinstance(sigma, list) else 1.0 for name, sigma in settings.sigma.items()}
    muscles = {name: muscle.with_its_units(any_will_do=True) for name, muscle in settings.muscles.items()}
    shape = settings.without("degree", "cell_size", "usual_sigma").model_copy(
        update={"sigma": kinds, "muscles": muscles}
    )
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


def graded_degrees(limb: Limb) -> Indices:
    """(cells,) for lead fields. These are read in the muscles with motor units, and vary most near the
    electrodes."""
    distances = KDTree(limb.electrodes.centres).query(limb.mesh.centres)[0] + TIE
    has_units = np.isin(limb.names, list(limb.muscles))[limb.tissues]
    corners = limb.mesh.points[limb.mesh.cells]
    is_large = np.linalg.norm(corners - limb.mesh.centres[:, None], axis=2).max(axis=1) > _SMALL * distances
    is_muscle = (np.array(limb.kinds) == "muscle")[limb.tissues] & is_large
    is_cubic = has_units | (distances < np.where(is_muscle, *_CUBIC))
    return np.select([is_cubic, distances < _QUADRATIC], [3, 2], 1)


@stage()
def _meshed_limb(
    settings: LimbSettings, further: list[str], electrodes: ElectrodeSettings, cell_size: float
) -> Limb:
    source = open_source(settings)
    traced = traced_limb(settings, further)
    first = traced.skin.electrodes(electrodes)
    size = graded_size(cell_size, first.centres, [muscle.target.fibres for muscle in traced.muscles.values()])
    detailed = source.needing_cells(list(traced.muscles))
    mesh, tissues, lost = source.one_piece(size, _LARGEST * cell_size / 1.75, detailed)
    if lost > 0.005 * (lost + mesh.sizes.sum()):
        log.warning("%.3g cm3 of the limb are apart from the rest, and left out.", lost)
    layers = [name for name in source.names if settings.kind_of(name) in ("fat", "skin")]
    pure = [*detailed, *(name for name in layers if settings.kind_of(name) == "skin")]
    shares = tissue_shares(mesh, tissues, source, pure, layers)
    directions = _directions(mesh, shares, source, settings, traced)
    present = np.flatnonzero(mesh.sizes @ shares)
    shares, names = shares[:, present], [source.names[index] for index in present]
    tissues, kinds = largest_shares(shares), [settings.kind_of(name) or "" for name in names]
    volumes = dict(zip(names, (mesh.sizes @ shares).tolist(), strict=True))
    architecture = {
        name: own if name in traced.muscles else replace(own, volume=volumes.get(name, own.volume))
        for name, own in traced.architecture.items()
    }
    active = mesh.largest_piece(tissues == names.index(next(iter(traced.muscles))))
    is_passive = ~active[mesh.surface_cells]
    covered = covered_part(mesh, np.array(kinds)[tissues])
    skin = replace(
        traced.skin, surface=mesh.surface, is_passive=is_passive | ~is_passive.any(), covered=covered
    )
    site = first.central if electrodes.positions else traced.skin.site(electrodes)
    limb = Limb(
        mesh,
        tissues,
        shares,
        names,
        kinds,
        directions,
        traced.muscles,
        architecture,
        traced.other_fibres,
        skin,
        skin.electrodes(electrodes),
        site,
        list(traced.notes),
        traced.body,
    )
    _compare_with_source(limb, source)
    _check_cover(limb)
    if traced.doubt and not (
        electrodes.positions
        or electrodes.layout == "rings"
        or electrodes.model_fields_set & {"position", "centre"}
    ):
        log.warning(
            "%s Look at the picture of `myocouple check`, and set electrodes.position or electrodes.centre.",
            traced.doubt,
        )
    return limb


def _directions(
    mesh: TetrahedralMesh,
    shares: sparse.csr_array,
    source: Source,
    settings: LimbSettings,
    traced: TracedLimb,
) -> Floats:
    """(cells, 3) those of the muscle that has most of each cell, or zero."""
    of_muscles = shares @ sparse.diags_array(
        [float(settings.kind_of(name) == "muscle") for name in source.names]
    )
    muscles = np.where(of_muscles.sum(axis=1) > 0, largest_shares(of_muscles), -1)
    directions = np.zeros((len(muscles), 3))
    for number in np.unique(muscles[muscles >= 0]):
        field = traced.body.directions.get(name := source.names[number])
        if name in traced.flowing:  # the even mesh's facets would tilt the fibres just under the fat
            with suppress(SettingError):
                ends = Attachments(name, mesh, largest_shares(shares), source, settings)
                field = flow_directions(ends, laplace_flux(ends.mesh, ends.ends))
        directions[muscles == number] = field(mesh.centres[muscles == number]) if field else source.axis
    return directions


def _compare_with_source(limb: Limb, source: Source) -> None:
    volumes = limb.volumes
    for name in [name for name in source.names if name not in (*volumes, *source.solids.bellies)]:
        if source.solids.volumes.get(name, np.inf) < _TINY * sum(volumes.values()):
            limb.notes.append(f"{name} is too small for the mesh, and is left out.")
        else:
            log.warning(
                "%s is not in the mesh: it is apart from the other tissues, covered by one, or too thin. "
                "Check that all of limb.geometry is in one coordinate system, or lower limb.cell_size.",
                name,
            )
    changed = [
        f"{name} {volumes[name] / given - 1:+.0%}"
        for name, given in source.solids.volumes.items()
        if name in volumes
        and limb.kinds[limb.names.index(name)] not in ("fat", "skin")
        and abs(volumes[name] / given - 1) > 0.08
    ]
    if changed:
        limb.notes.append(
            "By overlaps or by the cells' size, these volumes differ from their files': "
            f"{', '.join(changed)}."
        )


def _check_cover(limb: Limb) -> None:
    """In a limb that has fat or skin, no electrode should miss it."""
    under = limb.mesh.surface_cells[SurfaceSearch(limb.mesh.surface).nearest(limb.electrodes.centres)[1]]
    is_bare = np.array(limb.kinds)[limb.tissues[under]] == "muscle"
    if is_bare.any() and {"fat", "skin"} & set(limb.kinds):
        log.warning(
            "%d electrodes lie on bare muscle, which neither fat nor skin covers. Move them by "
            "electrodes.position, or check limb.geometry.",
            is_bare.sum(),
        )
