"""What the formats cannot hold."""

from collections.abc import Collection

from participants.common.errors import SettingError

_MOST_IN_MAT, _MOST_IN_EDF = 2**31 - 1_000_000, 9998
"""Bytes, and channels."""
_MOST_IN_WAV = 2**31 - 100
"""Samples."""


def check_formats(formats: Collection[str], samples: float, channels: int) -> None:
    if "muedit" in formats and 8 * samples * (channels + 2) > _MOST_IN_MAT:
        raise SettingError(
            "recording.formats",
            "a MAT file for MUedit holds at most 2 GB.\nRecord for a shorter time, or use bdf.",
        )
    if "wav" in formats and samples > _MOST_IN_WAV:
        raise SettingError("recording.formats", "a WAV file holds at most 4 GB.\nRecord for a shorter time.")
    if channels > _MOST_IN_EDF and not {"edf", "bdf", "bids"}.isdisjoint(formats):
        raise SettingError(
            "recording.formats", f"EDF and BDF hold at most {_MOST_IN_EDF:,} channels.\nUse fewer, or csv."
        )
