"""Estimates of the memory and disk that a muscle's run needs, from sizes tuned to measured runs."""

import math
from dataclasses import dataclass
from pathlib import Path

from participants.common.settings.case import MECHANICS, Case
from participants.common.settings.limits import MECHANICS_CELL, as_size, require_disk, require_memory

_PROCESS = 200e6
_NODE_ON_EVERY_RANK, _NODE, _MEMBRANE = 600, 1600, 150
"""In bytes. A membrane's states come on top."""
_CELL_IN_CSV = 15


@dataclass(frozen=True)
class Resources:
    """With `ranks`, the memory is that of one rank of the muscle; else of all participants together."""

    case: Case
    results: Path
    ranks: int | None = None
    start: float = 0.0

    def check(self, nodes: int, membranes: int = 0, states: int = 0, channels: int = 0) -> str:
        """Raise if the machine has no room for what is known so far, or else describe the need."""
        settings, duration = self.case.settings, self.case.end - self.start
        shared = _NODE * nodes + (_MEMBRANE + 8 * states) * membranes
        memory = {"muscle.cell_length": _PROCESS + _NODE_ON_EVERY_RANK * nodes + shared / (self.ranks or 1)}
        if self.ranks is None:
            memory["muscle.cell_length"] += (len(self.case.participants) - 1) * _PROCESS
            memory["mechanics.cells"] = (
                (MECHANICS in self.case.participants) * MECHANICS_CELL * math.prod(settings.mechanics.cells)
            )
        largest = max(memory, key=lambda key: memory[key])
        require_memory(
            sum(memory.values()), largest, "the run", "Use fewer cells or units, or a larger machine."
        )
        output, restart = settings.output, settings.restart
        frames = duration / output.field_interval + 1 if output.field_interval else 0
        saves = (
            duration / restart.interval
            if restart.interval and restart.keep == "all"
            else 2 * (restart.interval != 0)
        )
        disk = {
            "output.interval": _CELL_IN_CSV
            * (1 + channels + len(settings.probes))
            * duration
            / output.interval,
            "output.field_interval": frames * 4 * nodes * (3 + 2 * output.unit_fields * settings.units.count),
            "restart.interval": min(saves, duration / settings.time.step + 1)
            * 8
            * ((states + 9) * membranes + 8 * nodes),
        }
        largest = max(disk, key=lambda key: disk[key])
        require_disk(sum(disk.values()), self.results, largest, "Lengthen this interval, shorten the run")
        sizes = [as_size(sum(parts.values())) for parts in (memory, disk)]
        return f"It needs about {sizes[0]} of memory and {sizes[1]} of disk."
