"""`Subject`: an anatomy with its motor units, which a program holds and records again and again."""

import copy
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from adapter.arrays import Floats
from adapter.config.spelling import suggest
from myocouple.calls import Folder, Overrides, Ranks, messages, ranks_of
from myocouple.recording.case import load_uncoupled
from participants.common.errors import InputError
from participants.common.settings.case import Case, case_file
from participants.common.settings.loading import CaseSource, read_source
from participants.common.settings.overrides import Override, python_overrides

if TYPE_CHECKING:
    from myocouple.recording.result import Recording
    from myocouple.recording.stream import Stream
    from participants.common.anatomy.model import Anatomy
    from participants.fat_layer.lead_field import LeadField


@dataclass(frozen=True, eq=False, repr=False)
class Muscle:
    """The measures of a muscle."""

    name: str
    fibre_lengths: Floats
    """(paths,) in cm, without the tendons."""
    volume: float
    """In cm3, with the tendons."""
    pcsa: float
    """The physiological cross-section, across all fibres, in cm2."""
    max_force: float
    """In N, of that cross-section at `mechanics.max_stress`. The motor units fill only a share of it."""
    pennation: float = 0.0
    """The median angle in degrees between the fibres and the way from one tip of the muscle to the other."""

    def __repr__(self) -> str:
        return (
            f"<Muscle {self.name}: {self.volume:.3g} cm3, with fibres of {self.fibre_lengths.mean():.3g} cm>"
        )


class Subject:
    """An anatomy, its motor units and their potentials. Each is made when it is first needed, and then kept.

    Args:
        case: The folder that holds case.toml, or that file. Without it, `settings` are the whole case.
        settings: Values that override its keys, dotted or nested. The keys that they do not name stay.
        comm: Ranks that all make the same calls, and share out the work. By default this process works alone.
        progress: Whether to print the stages. By default they are printed in a terminal or a notebook.

    Raises:
        InputError: If a file or a setting cannot be used.
    """

    def __init__(
        self,
        case: Folder | None = None,
        settings: Overrides = None,
        *,
        comm: Ranks = None,
        progress: bool | None = None,
    ) -> None:
        if isinstance(case, Mapping):
            raise InputError("case: this is a dict, and no folder.\nWrite Subject(settings={...}).")
        self._comm, self._progress = ranks_of(comm), progress
        self._held: dict[str, object] = {}
        """The latest result of each stage. A stage shares a result for as long as anybody holds it."""
        with messages(progress, self._comm.rank):
            source = read_source(None if case is None else case_file(Path(case)))
            self._case = load_uncoupled(source.changed(python_overrides(settings)))

    @property
    def settings(self) -> dict[str, Any]:
        """Every key of the case, with the defaults."""
        return self._case.settings.model_dump(mode="json", warnings=False)

    @property
    def muscles(self) -> dict[str, Muscle]:
        """All muscles, by name. The active one comes first, and then the others that have motor units."""
        stress = self._case.settings.mechanics.max_stress
        with self._working(self._case.source):
            return {
                muscle.name: Muscle(
                    muscle.name,
                    muscle.fibre_lengths.copy(),
                    muscle.volume,
                    muscle.pcsa,
                    stress * muscle.pcsa,
                    muscle.pennation,
                )
                for muscle in self._anatomy().architecture
            }

    def replace(self, settings: Overrides) -> "Subject":
        """A copy with further settings, which shares every stage that they leave alone."""
        changed = copy.copy(self)
        with self._working(self._case.source.changed(python_overrides(settings))) as case:
            changed._case, changed._held = case, dict(self._held)
        return changed

    def record(
        self,
        end: float | None = None,
        drive: Any = None,
        seed: int | None = None,
        *,
        out: Folder | None = None,
    ) -> "Recording":
        """One trial: EMG and force, with the firings that caused them.

        Args:
            end: In ms. By default `time.end`.
            drive: What `firing.drive` takes, or a dict of that by muscle. Other muscles keep the case's.
            seed: As `firing.seed`: another one gives other firings and noise.
            out: A folder for the files and the report. Without it nothing is written.

        Raises:
            InputError: If a file or a setting cannot be used.
            SimulationError: If the computation fails.
        """
        from myocouple.commands.running import report_after_run
        from myocouple.launcher.ranks import on_root
        from myocouple.recording.loading import load_recording
        from myocouple.recording.recorder import Recorder
        from participants.common.run.results_folder import ResultsFolder

        started = time.time()
        trial = [
            *_argument("end", "time.end", end),
            *self._drives(drive),
            *_argument("seed", "firing.seed", seed),
        ]
        with self._working(self._case.source.changed(trial)) as case:
            recorder = Recorder(case, self._comm)
            if out is None:
                recording = recorder.in_memory()
            else:
                recorder.to_folder(results := ResultsFolder(Path(out)), started)
                on_root(self._comm, lambda: report_after_run(results, quiet=True))
                recording = load_recording(Path(out).absolute())
        self._held["potentials"] = recorder.potentials
        return recording

    def stream(self, seed: int | None = None, *, stretches: Any = None) -> "Stream":
        """A trial that goes on for as long as it is stepped. Each call begins a new one at time 0.

        Args:
            seed: As `firing.seed`.
            stretches: The (shortest, longest) lengths that steps may ask of the active muscle, or a dict of
                that by muscle. By default they are those of the case's own stretch.

        Raises:
            InputError: If a file or a setting cannot be used.
            SimulationError: If the computation fails.
        """
        from myocouple.recording.stream import open_stream

        with self._working(self._case.source.changed(_argument("seed", "firing.seed", seed))) as case:
            stream, self._held["potentials"] = open_stream(case.settings, stretches, self._comm)
        return stream

    def lead_field(self) -> "LeadField":
        """The lead fields of its electrodes, as a function from (points, 3) in cm to (points, electrodes)."""
        from myocouple.recording.stages import lead_field

        with self._working(self._case.source) as case:
            field = lead_field(self._anatomy(), case.settings, self._comm)
        return replace(field, electrodes=list(field.electrodes), positions=field.positions.copy())

    def __repr__(self) -> str:
        return f"<Subject of {self._case.source.path}>"

    @contextmanager
    def _working(self, source: CaseSource) -> Iterator[Case]:
        with messages(self._progress, self._comm.rank):
            case = self._case if source == self._case.source else load_uncoupled(source)
            with case.locating_errors():
                yield case

    def _anatomy(self) -> "Anatomy":
        from myocouple.recording.stages import anatomy

        self._held["anatomy"] = found = anatomy(self._case.settings)
        return found

    def _with_units(self) -> list[str]:
        with self._working(self._case.source):
            return [muscle.name for muscle in self._anatomy().muscles]

    def _drives(self, drive: Any) -> list[Override]:
        if not isinstance(drive, Mapping) or "file" in drive:
            return _argument("drive", "firing.drive", drive)
        further, overrides = [pool.muscle for pool in self._case.settings.pools()], []
        for name, level in drive.items():
            if name not in further and name not in (names := self._with_units()):
                raise InputError(
                    f'drive: the subject has no muscle "{name}" with motor units.\n'
                    + suggest(str(name), names, f"Give it a pool in limb.muscles.{name}.units.")
                )
            tables = (
                {"muscles": {name: {"firing": {"drive": level}}}} if name in further else {"drive": level}
            )
            overrides += _argument(f'drive["{name}"]', "limb" if name in further else "firing", tables)
        return overrides


def _argument(name: str, key: str, value: Any) -> list[Override]:
    """The override that an argument of `record` stands for, if it is given."""
    return (
        []
        if value is None
        else [replace(python_overrides({key: value})[0], label=name, merges=key != "firing.drive")]
    )
