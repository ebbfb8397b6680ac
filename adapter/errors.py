"""The errors of a coupled run. `str(error)` is the complete message for the user."""


class CouplingError(RuntimeError):
    """The coupling cannot go on. The message gives the place and the cause, then the remedy."""


class ConfigurationError(CouplingError):
    """An input file is missing, unreadable or wrong."""


class PartnerError(CouplingError):
    """Another participant, or another rank of this one, died or failed: this process is a victim."""
