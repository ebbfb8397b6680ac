"""`myocouple new`: the main case and the tutorials, to be copied."""

import difflib
import shutil
from pathlib import Path

from participants.common.errors import InputError

_MAIN = "main"
_CASE_FILES = ("case.toml", "precice-config.xml")
_LEFT_BY_RUNS = shutil.ignore_patterns(
    "results", "results-*", "lead-fields", "__pycache__", "precice-run", "precice-profiling", "precice-*.log"
)


def templates() -> dict[str, Path]:
    """In a wheel they lie in the package, as they do at the top of a checkout. The human cases come first."""
    package = Path(__file__).parents[1]
    root = package if (package / "tutorials").is_dir() else package.parent
    cases = sorted(
        root.glob("tutorials/*/case.toml"),
        key=lambda path: ('preset = "human' not in path.read_text(), path),
    )
    return {_MAIN: root} | {path.parent.name: path.parent for path in cases}


def describe(folder: Path) -> str:
    """The first sentence of its case.toml."""
    first_line = (folder / "case.toml").read_text(encoding="utf-8").partition("\n")[0]
    return first_line.lstrip("# ").split(". ")[0].rstrip(".")


def copy_template(name: str, target: Path) -> None:
    if (source := templates().get(name := name.lower().rstrip("/"))) is None:
        close = difflib.get_close_matches(name, templates(), n=1)
        remedy = f"Did you mean {close[0]}?" if close else f"Choose among {', '.join(templates())}."
        raise InputError(f'there is no tutorial "{name}".\n{remedy}')
    try:
        if target.exists() and (not target.is_dir() or any(target.iterdir())):
            raise InputError(f"{target}: this exists, and is not an empty folder.\nName a new one.")
        if name == _MAIN:
            target.mkdir(parents=True, exist_ok=True)
            for file in _CASE_FILES:
                shutil.copyfile(source / file, target / file)
        else:
            shutil.copytree(source, target, ignore=_LEFT_BY_RUNS, dirs_exist_ok=True)
            # An installed package may be read-only, and an installer may drop the right to execute.
            for path in [target, *target.rglob("*")]:
                path.chmod(path.stat().st_mode | (0o700 if path.is_dir() or path.suffix == ".sh" else 0o600))
    except OSError as error:
        raise InputError(
            f"{target}: this cannot be written ({error.strerror}).\nName another folder."
        ) from None
