"""Radau IIA time stepping in which one part of a UFL form is explicit."""

from participants.common.radau.stepper import RadauIMEX
from participants.common.settings.radau import RadauSettings, StageSolverSettings

__all__ = ["RadauIMEX", "RadauSettings", "StageSolverSettings"]
