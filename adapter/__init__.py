"""Coupling of separate solvers, as a precice-config.xml describes it.

`import adapter as precice` runs a solver that was written for pyprecice on the embedded engine.
"""

from adapter.engine.participant import Participant, get_version_information

__all__ = ["Participant", "get_version_information"]
