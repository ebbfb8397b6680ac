"""The table [limb]: a whole limb as the volume conductor."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, ValidationInfo, field_validator, model_validator

from participants.common.settings.built_in_limbs import LIMBS
from participants.common.settings.sections.base import (
    ExistingFile,
    FractionPair,
    LengthUnit,
    NonNegative,
    Point,
    Positive,
    PositivePair,
    Section,
    existing_file,
    existing_path,
)
from participants.common.settings.sections.mechanics import Stretch
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.tissue import Tags, as_list, mesh_suffix
from participants.common.settings.tables import CM_PER_UNIT
from participants.common.settings.tissue_names import anatomical_kind, plain_kind

SURFACE_SUFFIXES = ".stl", ".ply", ".obj", ".off", ".vtp", ".vtk"
IMAGE_SUFFIXES = ".nii", ".nii.gz", ".nrrd", ".nhdr", ".mha", ".mhd"
REST = "rest", "the rest"
"""In place of a tissue's labels: all that no other tissue has."""
Kind = Literal["muscle", "fat", "skin", "bone", "tendon", "blood"]
CONDUCTIVITIES: dict[str, float | list[float]] = {
    "muscle": [4.0, 0.9],
    "fat": 0.4,
    "skin": 1.0,
    "bone": 0.2,
    "tendon": 3.0,
    "blood": 7.0,
}
"""Of each kind of tissue in mS/cm; along and across the fibres. docs/limb.md gives their sources."""


def is_image(path: Path) -> bool:
    return path.name.lower().endswith(IMAGE_SUFFIXES)


def _is_surface(path: Path) -> bool:
    if path.suffix.lower() != ".vtk":
        return path.suffix.lower() in SURFACE_SUFFIXES
    with path.open("rb") as file:
        return b"POLYDATA" in file.read(1000).upper()


def _files_in(folder: Path) -> dict[str, Path]:
    """Each surface or mask, under its name without the suffix."""
    files = [path for path in sorted(folder.iterdir()) if path.is_file() and not path.name.startswith(".")]
    return {path.name.partition(".")[0]: path for path in files if is_image(path) or _is_surface(path)}


def _tag_or_surface(value: Any, info: ValidationInfo) -> Any:
    is_file = isinstance(value, str) and value.lower().endswith(SURFACE_SUFFIXES)
    return existing_file(value, info) if is_file else value


End = Annotated[int | str | Path, BeforeValidator(_tag_or_surface)]


class LimbShape(Section):
    """A built-in limb about the z axis, from 0 to its length."""

    shape: Literal["cylinder", "upper-arm", "thigh", "forearm"]
    """Concentric layers; an `upper-arm` with `biceps`, `brachialis`, `triceps` and `bone`; a `thigh` with
    `vastus_lateralis`, `quadriceps`, `hamstrings` and `bone`; or [a `forearm`](gestures.md#the-forearm)."""
    length: Annotated[float, Field(ge=0.5, le=150)] | None = None
    """In cm. By default 20 for the cylinder, 30 for the arm, 40 for the thigh and 26 for the forearm."""
    girth: Annotated[float, Field(ge=5, le=120)] | None = None
    """In cm, round the skin at a quarter of the length. Muscles and bones take what fat and skin leave."""
    radii: dict[str, Annotated[float, Field(ge=0.02, le=30)]] = Field(default_factory=dict)
    """Of the cylinder: the outer radius of each tissue, in cm."""
    tapered: bool = False
    """Of the arm and the thigh: the bellies taper into tendons, and bring [their architecture, pools and
    synergists](human.md#the-built-in-limbs) as defaults."""

    @property
    def extent(self) -> float:
        return self.length or LIMBS[self.shape].length

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if self.shape == "forearm":
            self.refuse(["tapered"] * (not self.tapered), "on the forearm, which always tapers")
            vars(self)["tapered"] = True
        if self.shape != "cylinder":
            self.refuse(["radii"], "unless the shape is a cylinder")
            return self
        self.refuse(["tapered", "girth"], "on a cylinder")
        if not self.radii or len(set(self.radii.values())) < len(self.radii):
            raise ValueError(
                "a cylinder needs a different outer radius for each tissue.\n"
                "Write, for example, radii = { bone = 1, muscle = 4, fat = 4.4, skin = 4.5 }."
            )
        return self


class Near(Section):
    """An end of a muscle, by a point."""

    near: Point
    """The muscle's tip that is nearest to this point, in cm."""


class LimbFibres(Section):
    """Measured fibres of a muscle."""

    field: str | None = None
    """The name of a field of vectors in the mesh file, at its nodes or in its cells."""
    tracts: ExistingFile | None = None
    """A `.tck` or `.trk` file of tracts from diffusion imaging."""

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if (self.field is None) == (self.tracts is None):
            raise ValueError('it needs one source.\nWrite { field = "NAME" } or { tracts = "FILE" }.')
        return self


class LimbMuscle(Section):
    """A muscle of the limb, as `[limb.muscles.NAME]`. Any tissue with two conductivities is a muscle too."""

    origin: End | list[End] | Near | None = None
    """Where the fibres begin: tagged faces, a tissue that touches the muscle, the surface file of an
    aponeurosis, a list of these, or `{ near = [x, y, z] }`. An end that is not named is guessed from the
    shape."""
    insertion: End | list[End] | Near | None = None
    """Where they end, in the same way. An aponeurosis inside the muscle makes it bipennate."""
    fibres: LimbFibres | None = None
    """`{ field = "NAME" }` or `{ tracts = "FILE" }`. By default the fibres follow a Laplace field from the
    origin to the insertion."""
    fibre_length: Annotated[float, Field(ge=0.2, le=60)] | None = None
    """In cm. Where the way from end to end is longer, fibres of this length lie in series."""
    pennation: Annotated[float, Field(gt=0, le=90)] | None = None
    """In degrees: the angle of the fibres to the aponeurosis, or without one to the muscle's line of action.
    Where the muscle is too thin for `fibre_length` at this angle, the fibres lie flatter."""
    tendons: Literal["auto"] | FractionPair = "auto"
    """The shares of each path from origin to insertion that are tendon, at its start and at its end. `auto`
    takes the parts where the muscle has less than a fifth of its largest cross-section."""
    units: UnitSettings | None = None
    """Its pool. For the active muscle, the table [units] says the same. `run` has that pool alone."""
    firing: FiringSettings | None = None
    """The drive or the firings of that pool; for the active muscle, [firing] says the same."""
    stretch: Stretch | None = None
    """Its length over time in `record`, as `mechanics.stretch` gives that of the active muscle."""
    synergist: bool = False
    """Whether it works with the active muscle in `record`: it has a pool, which shares that one's input. It
    takes the drive and the other keys of [firing] too, where its own `firing` does not set them."""

    @property
    def has_pool(self) -> bool:
        return bool(self.units or self.firing or self.stretch or self.synergist)

    @property
    def has_architecture(self) -> bool:
        """Whether any key says how its fibres run."""
        keys = self.origin, self.insertion, self.fibres, self.fibre_length, self.pennation
        return self.tendons != "auto" or any(key is not None for key in keys)

    def with_its_units(self, *, any_will_do: bool = False) -> Self:
        """A copy without its drive and its stretch, which still has a pool if this has one."""
        units = UnitSettings() if any_will_do or not self.units else self.units
        bare = self.without("units", "firing", "stretch", "synergist")
        return bare.model_copy(update={"units": units}) if self.has_pool else bare

    @model_validator(mode="after")
    def _usable(self) -> Self:
        if [] in (self.origin, self.insertion):
            raise ValueError("an end is an empty list.\nName it, or remove the key.")
        if self.fibres:
            self.refuse(["pennation"], "next to measured fibres")
        if self.tendons != "auto" and sum(self.tendons) > 0.95:
            raise ValueError("the tendons leave no fibre.\nGive shares that add up to less than 0.95.")
        return self


class LimbSettings(Section):
    """The whole volume conductor, in place of a muscle under a layer of fat. See [A whole limb](limb.md)."""

    geometry: LimbShape | Path | dict[str, Path | list[Path]]
    """`"upper-arm"`, `"thigh"`, `"forearm"`, a table such as `{ shape = "cylinder", radii = { muscle = 4, fat
    = 4.4 } }`, a tagged mesh, or an image of labels. Or surfaces and masks by tissue, `{ muscle = "a.stl",
    bone = ["b.stl", "c.stl"] }`, or a folder of such files that are named after their tissues."""
    length_unit: LengthUnit | None = None
    """Of the files' coordinates. An image states its own, and surfaces beside one are in mm. Else it is
    cm."""
    tissues: dict[str, Tags] = Field(default_factory=dict)
    """In a mesh or an image: the tags or labels of each tissue, by number or name, such as `{ muscle = 1, fat
    = [2, 3], other = "rest" }`. By default each group or label is a tissue, under its name or its number."""
    tag_array: str | None = None
    """In a mesh: the cell array that holds the tags."""
    sigma: dict[str, Positive | PositivePair] = Field(default_factory=dict)
    """Conductivity in mS/cm, by tissue; [along, across] the fibres in a muscle, in bulk. A tissue whose
    [name tells its kind](limb.md#tissues) has a default: muscle [4, 0.9], fat 0.4, skin 1, bone 0.2, tendon 3
    and blood 7."""
    usual_sigma: dict[Kind, Positive | PositivePair] = Field(default_factory=dict)
    """Other defaults for those kinds, as in `{ muscle = [5, 1] }` for all muscles that `sigma` does not
    name."""
    fat_thickness: Annotated[NonNegative, Field(le=10)] | None = None
    """In cm, of the fat that is grown where none is given; by default 0.3. A mesh with fat or skin gets
    none."""
    skin_thickness: Annotated[NonNegative, Field(le=2)] | None = None
    """The same for the skin; by default 0.1."""
    muscles: dict[str, LimbMuscle] = Field(default_factory=dict)
    active: str | None = None
    """The muscle that [units], [firing] and `mechanics.stretch` stand for, and that the electrodes lie over.
    By default it is the only one; or the first in `muscles` without a pool of its own, or else with one."""
    cell_size: Annotated[float, Field(ge=0.05, le=5)] = 0.5
    """The longest edge near the electrodes, in cm. Cells grow with the distance from there."""
    degree: Annotated[int, Field(ge=1, le=3)] | None = None
    """Of the finite elements. By default 2 for `run` and 3 for lead fields. At a `cell_size` up to 0.5, those
    then have less where it hardly matters."""

    @property
    def source(self) -> Literal["shape", "surfaces", "image", "mesh"]:
        if isinstance(self.geometry, Path):
            return "image" if is_image(self.geometry) else "mesh"
        return "shape" if isinstance(self.geometry, LimbShape) else "surfaces"

    @property
    def cm_per_unit(self) -> float:
        """Of its surfaces and meshes."""
        given = self.geometry.values() if isinstance(self.geometry, dict) else [self.geometry]
        has_image = any(
            isinstance(path, Path) and is_image(path) for paths in given for path in as_list(paths)
        )
        return CM_PER_UNIT[self.length_unit or ("mm" if has_image else "cm")]

    @property
    def rest(self) -> str | None:
        """The tissue that gathers the labels which no other has."""
        return next((name for name, tags in self.tissues.items() if set(as_list(tags)) & set(REST)), None)

    @property
    def further(self) -> list[str]:
        """The muscles with pools of their own."""
        return [name for name, muscle in self.muscles.items() if muscle.has_pool]

    @property
    def named_tissues(self) -> list[str]:
        """Those that are known without reading a file."""
        if isinstance(self.geometry, LimbShape):
            return list(LIMBS[self.geometry.shape].muscles or self.geometry.radii)
        return list(self.geometry if isinstance(self.geometry, dict) else self.tissues)

    def kind_of(self, tissue: str) -> str | None:
        """One of the keys of `CONDUCTIVITIES`, as these settings or the tissue's name imply."""
        if tissue in self.muscles or isinstance(self.sigma.get(tissue), list) or tissue == self.active:
            return "muscle"
        is_built_in = any(tissue in limb.muscles for limb in LIMBS.values())
        kind = plain_kind(tissue) or anatomical_kind(tissue)
        is_isotropic = kind == "muscle" and tissue in self.sigma and not (plain_kind(tissue) or is_built_in)
        return None if is_isotropic else kind

    def active_among(self, tissues: Collection[str]) -> str | None:
        """The active muscle of a limb with these tissues, if that is clear."""
        free = [name for name in tissues if self.kind_of(name) == "muscle" and name not in self.further]
        usual = list(LIMBS[self.geometry.shape].muscles)[:1] if isinstance(self.geometry, LimbShape) else []
        listed = [name for name in self.muscles if name in free]
        return self.active or next(iter([*usual, *listed, *free * (len(free) == 1), *self.further]), None)

    @field_validator("geometry", mode="plain", json_schema_input_type=LimbShape | str)
    @classmethod
    def _shape_or_files(cls, value: Any, info: ValidationInfo) -> Any:
        if isinstance(value, str) and value.lower() in LIMBS:
            value = {"shape": value.lower()}
        if isinstance(value, LimbShape) or (isinstance(value, dict) and value.keys() & {"shape", "radii"}):
            return LimbShape.model_validate(value)
        if not (isinstance(value, dict) and value):
            path = existing_path(value, info)
            if path.is_file() and not _is_surface(path) and (mesh_suffix(path) or is_image(path)):
                return path
            value = (path.is_dir() and _files_in(path)) or {"muscle": path}
        files = {
            name: [existing_file(file, info) for file in as_list(given or None)]
            for name, given in value.items()
        }
        for path in (
            path for paths in files.values() for path in paths if not (_is_surface(path) or is_image(path))
        ):
            raise ValueError(
                f"{path.name} is not a kind of file that is read here.\nGive one volume mesh; or images "
                f"({', '.join(IMAGE_SUFFIXES)}); or for each tissue a surface: {', '.join(SURFACE_SUFFIXES)}."
            )
        return {name: paths if len(paths) > 1 else paths[0] for name, paths in files.items()}

    @model_validator(mode="after")
    def _every_key_has_an_effect(self) -> Self:
        if self.source == "shape":
            self.refuse(["length_unit"], "on a built-in limb, whose size is in cm")
        if isinstance(self.geometry, LimbShape) and self.geometry.radii:
            self.refuse(["fat_thickness", "skin_thickness"], "on a cylinder, whose radii give its layers")
        if self.source in ("shape", "surfaces"):
            self.refuse(["tissues"], "unless the geometry is a mesh or an image")
        if sum(bool(set(as_list(tags)) & set(REST)) for tags in self.tissues.values()) > 1:
            raise ValueError('several tissues are "rest".\nGive that to one of limb.tissues.')
        if any(isinstance(sigma, list) for kind, sigma in self.usual_sigma.items() if kind != "muscle"):
            raise ValueError("only a muscle has two conductivities.\nGive each other of usual_sigma one.")
        if self.source != "mesh":
            self.refuse(["tag_array"], "unless the geometry is a mesh")
        return self
