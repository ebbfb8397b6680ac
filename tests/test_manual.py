"""The manual against the code."""

import importlib
import re
import subprocess
import sys
import tomllib

import pytest
import typer

from myocouple.cli import app
from tests.support import ROOT, myocouple

PAGES = [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md"), *ROOT.glob("tutorials/**/README.md")]


def test_every_link_leads_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), (page, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles], page


def test_the_stable_names_exist():
    rows = re.findall(r"^\| `([\w.]+)` \| (.*?) \|", (ROOT / "docs/interface.md").read_text(), re.MULTILINE)
    assert len(rows) == 10
    for module, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert hasattr(importlib.import_module(module), name), (module, name)


@pytest.mark.parametrize("page", ["mapping.md", "monodomain.md"])
def test_the_examples_run(page):
    (code,) = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_table_of_commands_is_that_of_the_program():
    rows = re.findall(
        r"^\| `myocouple ([\w-]+).*\|(.*)\|$", (ROOT / "docs/running.md").read_text(), re.MULTILINE
    )
    listed = {name: set(re.findall(r"--[\w-]+", options)) for name, options in rows}
    listed |= {
        name: listed["run"] - listed[name] for name, options in rows if "those of `run`, but" in options
    }
    assert listed == {
        name: {(p.secondary_opts or p.opts)[0] for p in command.params if p.opts[0].startswith("--")}
        for name, command in typer.main.get_command(app).commands.items()
    }


@pytest.mark.thigh
def test_getting_started_and_the_readme_run_as_printed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = "docs/getting-started.md"
    for line in "".join(blocks(page, "sh")).splitlines():
        if line.startswith("myocouple "):
            myocouple(*line.split()[1:])
    assert tomllib.loads(*blocks(page, "toml")) == tomllib.loads((tmp_path / "thigh/case.toml").read_text())
    code = "".join(blocks(page, "python") + blocks("README.md", "python"))
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    printed, shown = (re.findall(r"\d+", text) for text in (done.stdout, "".join(blocks(page, "text")[-2:])))
    assert list(map(float, printed[: len(shown)])) == pytest.approx(list(map(float, shown)), rel=0.03)
    assert {path.name for path in tmp_path.glob("*.png")} == {"recording.png", "levels.png"}


def test_the_help_shows_flags_as_flags_and_whole_sentences():
    assert not re.search(r"<bool>|\[\[", myocouple("run", "--help").stdout)
    assert "from single fibres and lead fields." in " ".join(myocouple("--help").stdout.split())
