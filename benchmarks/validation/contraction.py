"""The mechanics of limbs: against layers, a closed form, and a mesh of twice the cells."""

from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mpi4py import MPI

import meshio
import numpy as np

from benchmarks.validation.report import Report, percent
from benchmarks.validation.runs import ROOT
from participants.common.anatomy.layered.build import build_anatomy
from participants.common.anatomy.simplex_meshes import TetrahedralMesh
from participants.common.anatomy.tetrahedral.solid import immersed
from participants.common.anatomy.tetrahedral.tracing import traced_limb
from participants.common.numerics.form_cache import guard_form_cache
from participants.common.settings.sections.muscle_case import Settings
from participants.mechanics.hyperelastic_model import HyperelasticModel
from participants.mechanics.limb import LimbMesh
from participants.mechanics.mesh import build_mesh

HUMAN = {"max_stress": 30.0, "optimal_stretch": 1.0}
BARE = {"fat_thickness": 0, "skin_thickness": 0}
USUAL, TWICE = [4, 4, 8], [5, 5, 10]
PENNATE = BARE | {
    "geometry": ROOT / "tests" / "inputs" / "pennate-skin" / "pennate.msh",
    "tissues": {"muscle": "muscle"},
    "muscles": {"muscle": {"origin": "deep", "insertion": "superficial", "fibres": {"field": "f0"}}},
}
"""Aponeuroses of 6 x 2 cm that are 1.5 cm apart, with fibres at 20 degrees to them."""


def limb_mesh(limb: dict[str, Any], comm: MPI.Intracomm = MPI.COMM_SELF, **mechanics: Any) -> LimbMesh:
    settings = Settings.model_validate({"limb": limb, "mechanics": mechanics})
    assert settings.limb is not None
    solid = immersed(traced_limb(settings.limb, []).body, settings.mechanics.cells)
    return LimbMesh(solid, settings.mechanics, comm)


def force_at(model: HyperelasticModel, activation: float, t: float = 0.0) -> float:
    model.activation.x.array[:] = activation
    model.solve(t)
    return model.tendon_force()


def volume_ratio(mesh: LimbMesh) -> float:
    """Of the active muscle, by its own tetrahedra."""
    body = mesh.solid.body
    own = body.mesh.part(body.tissues == body.names.index(body.active))
    return float(TetrahedralMesh(mesh.shape()(own.points), own.cells).sizes.sum() / own.sizes.sum())


def spindle_file(folder: Path) -> Path:
    """The built-in spindle, as a mesh."""
    settings = Settings()
    muscle = build_anatomy(settings.muscle, settings.fat, [10, 10, 20]).muscle
    meshio.Mesh(muscle.points, [("hexahedron", muscle.cells[:, [0, 1, 3, 2, 4, 5, 7, 6]])]).write(
        folder / "a.vtu"
    )
    return folder / "a.vtu"


def layered_model(muscle: dict[str, Any] | None = None, **mechanics: Any) -> HyperelasticModel:
    return build_mesh(
        Settings.model_validate({"muscle": muscle or {}, "mechanics": mechanics}), MPI.COMM_SELF
    ).model


def pennate_force(stress: float) -> float:
    """By virtual work, if the aponeuroses keep their length and width, and only the fibres bear stress."""
    angle, aponeurosis = np.radians(20), 6.0
    fibre, section = 1.5 / np.sin(angle), 2 * aponeurosis * np.sin(angle)
    length = np.sqrt(aponeurosis**2 + fibre**2 + 2 * aponeurosis * fibre * np.cos(angle))
    return float(stress * section * length / (fibre + aponeurosis / np.cos(angle)))


def segmented(report: Report) -> dict[str, dict[str, Any]]:
    """Those whose files are present."""
    pennate = {
        "insertion": str(report.data_file("tibialis-tracts/TA_apo.stl")),
        "fibre_length": 6.8,
        "pennation": 11,
    }
    files: dict[str, tuple[str, dict[str, Any]]] = {
        "biceps": ("biceps_full.stl", {}),
        "the same with inner walls": ("left_biceps_brachii.stl", {}),
        "tibialis anterior": ("tibialis-tracts/TA.stl", {}),
        "the same, bipennate": ("tibialis-tracts/TA.stl", {"muscles": {"muscle": pennate}}),
        "an atlas's, with its bones and neighbours": (
            "bodyparts3d/lower_leg",
            {"active": "tibialis_anterior"},
        ),
        "pectoralis": ("bodyparts3d/flat/pectoralis_sternocostal.obj", {}),
    }
    return {
        name: {"geometry": path, "length_unit": "mm"} | keys
        for name, (file, keys) in files.items()
        if (path := report.data_file(file))
    }


def main(report: Report) -> None:
    guard_form_cache()
    report.table("the spindle", "activation", "layers, N", "as a bare limb", "with fat and skin")
    with TemporaryDirectory() as folder:
        limb = {"geometry": spindle_file(Path(folder))}
        for name, keys in (("default", {}), ("human", HUMAN)):
            models = [layered_model(**keys), *(limb_mesh(limb | own, **keys).model for own in (BARE, {}))]
            for activation in (0.3, 1.0):
                layers, *limbs = (force_at(model, activation) for model in models)
                report.row(
                    name, activation, f"{layers:.2f}", *(percent(force / layers - 1) for force in limbs)
                )

    report.table("the pennate block's tendon_modulus", "force, N", "against the closed form")
    for modulus in (7e4, 7e5, 7e6):
        force = force_at(
            limb_mesh(PENNATE, max_stress=30.0, force_length=False, tendon_modulus=modulus).model, 1
        )
        report.row(f"{modulus:g}", f"{force:.1f}", percent(force / pennate_force(30) - 1))

    if file := report.data_file("left_biceps_brachii_7x7fibers.bin"):
        report.table("OpenDiHu's biceps in layers", "N at 0.8", "at 0.9", "at 1")
        for cells in (USUAL, TWICE):
            model = layered_model({"geometry": file}, cells=cells)
            report.row(cells, *(f"{force_at(model, activation):.1f}" for activation in (0.8, 0.9, 1)))

    report.table(
        "muscle", "default, N", "twice the cells", "human, N", "twice the cells", "volume", "the same at 0.7"
    )
    for name, limb in ({"built-in biceps": {"geometry": "upper-arm"}} | segmented(report)).items():
        cells = []
        for keys in ({}, HUMAN):
            fine, mesh = (
                limb_mesh(limb, cells=n, stretch=[[0, 1], [6, 0.7]], **keys) for n in (TWICE, USUAL)
            )
            usual, twice = ([force_at(own.model, share) for share in (0.3, 1)][-1] for own in (mesh, fine))
            cells += [f"{usual:.0f}", percent(twice / usual - 1)]
        cells.append(percent(volume_ratio(mesh) - 1))
        for t in range(1, 7):
            force_at(mesh.model, 1, t)
        report.row(name, *cells, percent(volume_ratio(mesh) - 1))
