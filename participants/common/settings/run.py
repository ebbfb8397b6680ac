"""The keys that every case has, whichever program it runs."""

from typing import Literal

from participants.common.settings.base import ExistingFile, Positive, Section


class EndSettings(Section):
    """The end."""

    end: Positive | None = None
    """End of the run in ms. A coupled case takes it from precice-config.xml unless it is set here."""


class RunSettings(Section):
    """A program's own settings derive from this."""

    program: ExistingFile | None = None
    """A Python file that takes the place of the muscle's three programs. See
    [a case with its own program](programs.md)."""
    coupling: Literal[False] | ExistingFile | None = None
    """The coupling's XML file; by default the case's precice-config.xml. With `false` the electrophysiology
    runs alone, with the fat in the same system."""
    time: EndSettings = EndSettings()
