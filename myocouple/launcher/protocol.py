"""What the launcher and the participants agree on: names, exit codes and message prefixes."""

from collections.abc import Collection

from participants.common.settings.case import FAT, MECHANICS, MUSCLE, TENDON

FAILED, PARTNER_FAILED, INTERRUPTED = 1, 3, 130
"""Exit codes."""
ERROR, WARNING = "error: ", "warning: "
"""What a message begins with, by which the launcher finds it in a participant's output."""
LAUNCHED_AT = "MYOCOUPLE_LAUNCHED_AT"
"""The launcher sets this variable to its starting time."""

PACKAGES = {
    MUSCLE: "electrophysiology",
    FAT: "fat_layer",
    MECHANICS: "mechanics",
    TENDON: "mechanics.tendons",
}
"""In `participants`, by the role in precice-config.xml. With hyphens, the first three are commands."""


def participant_name(word: str, names: Collection[str]) -> str | None:
    """Which of the XML's names the user means: in any letter case, or by a participant's command."""
    known = {package.replace("_", "-"): name for name, package in PACKAGES.items() if name in names}
    return word if word in names else (known | {name.lower(): name for name in names}).get(word.lower())
