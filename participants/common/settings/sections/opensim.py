"""The table [opensim]: the drives and the stretches of several muscles, from OpenSim's results."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from participants.common.settings.sections.base import ExistingFile, Section
from participants.common.settings.sections.course import DRIVE, STRETCH, Column, course_in
from participants.common.settings.storage import first_time, has_lengths


class OpenSimSettings(Section):
    """Drives and stretches [from OpenSim](opensim.md). A muscle's own `drive` or `stretch` comes first."""

    file: ExistingFile
    """A `.sto` or `.mot` with the activations. If it has the fibres' lengths too, they are the stretches."""
    muscles: Annotated[dict[str, str | Annotated[list[str], Field(min_length=1)]], Field(min_length=1)]
    """For each of our muscles, that of the model, or a list of several whose mean counts."""
    lengths: ExistingFile | bool = True
    """Another file with the fibres' lengths, or `false` to keep the muscles' lengths."""

    def courses(self, start: float | None) -> tuple[dict[str, Any], dict[str, Any]]:
        """By muscle: the drives and the stretches as pairs, from a time of the files in ms."""

        def mean(file: Any, names: str | list[str], kind: Any) -> Any:
            columns = [Column(file=file, column=name, start=start) for name in np.atleast_1d(names).tolist()]
            return np.mean([course_in(column, kind) for column in columns], axis=0).tolist()

        lengths = self.file if self.lengths is True and has_lengths(self.file) else self.lengths
        drives = {ours: mean(self.file, theirs, DRIVE) for ours, theirs in self.muscles.items()}
        if isinstance(lengths, bool):
            return drives, {}
        start = first_time(self.file) if start is None else start
        return drives, {ours: mean(lengths, theirs, STRETCH) for ours, theirs in self.muscles.items()}
