"""A membrane model, compiled and ready to step."""

import logging
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from adapter.errors import ConfigurationError
from adapter.text import read_bytes
from participants.common.errors import InputError
from participants.common.settings.sections.membrane import MembraneSettings
from participants.common.stages import stage
from participants.electrophysiology.membrane.kernel import Kernel

logger = logging.getLogger(__name__)

_MODELS = Path(__file__).with_name("models")
_MAX_BYTES = 5_000_000


@dataclass(frozen=True, eq=False)
class _Translation:
    source: str
    """The kernel, in C."""
    state_names: list[str]
    initial: list[float]
    has_stress: bool


class MembraneModel:
    """Reads, translates and compiles the model of `settings`, or takes it from the cache.

    Not collective: any number of processes may do so at once. Raises `InputError` for a faulty file and
    `SettingError` for a name that does not fit it.
    """

    def __init__(self, settings: MembraneSettings) -> None:
        # A default gives the same kernel whether or not the case states it.
        translated = _translation(MembraneSettings.model_construct(**dict(settings.without("substeps"))))
        self.settings = settings
        self.state_names = tuple(translated.state_names)
        """As `component.variable`, with the voltage first."""
        self.initial_state = np.array(translated.initial, dtype=np.float64)
        """(states,); the voltage in mV, the others in the model's own units."""
        self.resting_voltage = float(self.initial_state[0])
        """The initial voltage in mV."""
        self.has_stress = translated.has_stress
        self.uses_stretch = settings.stretch is not None
        """Whether the model applies a force-length relation of its own."""
        self.source = translated.source
        self.kernel = Kernel(self.source)


@stage()
def _translation(settings: MembraneSettings) -> _Translation:
    # These load Myokit, which takes longer than all else that a cached model needs.
    from participants.electrophysiology.membrane.codegen.c_source import generate
    from participants.electrophysiology.membrane.reading.cellml import read_cellml
    from participants.electrophysiology.membrane.reading.model_file import read_built_in
    from participants.electrophysiology.membrane.reading.translation import translate

    model = settings.model
    try:
        content = read_bytes(model if isinstance(model, Path) else _MODELS / f"{model}.mmt", _MAX_BYTES)
    except ConfigurationError as error:
        raise InputError(str(error)) from None
    file = (read_cellml if isinstance(model, Path) else read_built_in)(str(model), content)
    system = translate(file, settings)
    for warning in file.warnings:
        logger.warning("%s", warning)
    source = generate(system, settings.method)
    return _Translation(source, list(system.state_names), list(system.initial), system.stress is not None)
