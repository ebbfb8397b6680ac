"""The keys that only `run` uses, and those that only `record` does. The other command lists them in its
log."""

from collections.abc import Iterator
from fnmatch import fnmatchcase

from participants.common.settings.sections.base import Section
from participants.common.settings.sections.muscle_case import Settings

_ONLY_RUN = (
    *(
        "coupling",
        "restart.*",
        "probes",
        "output.*",
        "solver.*",
        "fat.solver.*",
        "mechanics.*",
        "muscle.fibres",
    ),
    *(
        f"numerics.{key}"
        for key in ("compartments", "scheme", "sweeps", "preconditioner_matrix", "rebuild_interval")
    ),
    *("membrane.stress", "membrane.stretch"),
)
_ALSO_RECORD = {
    f"mechanics.{key}" for key in ("max_stress", "force_length", "optimal_stretch", "prestretch", "stretch")
}
_ONLY_RECORD = (
    "fibres.*",
    "recording.lengths",
    *(f"limb.muscles.*.{key}" for key in ("units", "firing", "stretch")),
)


def keys_of_other_command(settings: Settings, command: str) -> str | None:
    """A sentence that lists those that are set, if any."""
    given = list(_given(settings))
    if command == "run":
        patterns = [
            *_ONLY_RECORD,
            *["units.twitch_time"]
            * (settings.membrane.model != "mammalian" and settings.firing.drive_is != "force"),
        ]
    else:
        patterns = [*_ONLY_RUN, *["muscle.cells_across", "electrodes.attachment"] * bool(settings.limb)]
        patterns += ["membrane.*", "stimulus.*", "time.step"] * (settings.fibres.wave != "membrane")
        given = [key for key in given if key not in _ALSO_RECORD]
    found = [key for key in given if any(fnmatchcase(key, pattern) for pattern in patterns)]
    return (
        f"Only myocouple {'record' if command == 'run' else 'run'} uses {', '.join(found)}."
        if found
        else None
    )


def _given(table: Section, prefix: str = "") -> Iterator[str]:
    for name, value in table:
        if name not in table.model_fields_set:
            continue
        if prefix + name == "limb.muscles":
            yield from (
                f"limb.muscles.{own}.{key}" for own in value for key in sorted(value[own].model_fields_set)
            )
        elif isinstance(value, Section) and name not in ("geometry", "fibres" * bool(prefix)):
            yield from _given(value, f"{prefix}{name}.")
        else:
            yield prefix + name
