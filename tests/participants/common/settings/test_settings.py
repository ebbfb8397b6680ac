import pytest

from myocouple.commands.case_reference import case_reference
from participants.common.errors import InputError
from participants.common.settings.loading import load_settings, read_source
from tests.support import ROOT


def load(path, overrides=()):
    return load_settings(read_source(path, overrides))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[muscel]\n", r":1: muscel: there is no such key.\nDid you mean muscle\?"),
        ("[fat]\nsigma_e = 1", r":2: fat.sigma_e: .*\nDid you mean fat.sigma or muscle.sigma_e\?"),
        ("[fat]\n\nsigma = -1", r":3: fat.sigma: should be greater than 0, not -1"),
        ("fat.sigma = nan", r":1: fat.sigma: should be a finite number"),
        ('[fat]\nsigma = "0.4"', r":2: fat.sigma: should be a number, not '0.4'"),
        ("[muscle]\nsigma_e = [1, -2]", r":2: muscle.sigma_e.1: should be greater than 0"),
        ("[muscle]\ncells_across = [1]", r":2: muscle.cells_across: should have at least 2 items"),
        ('[muscle]\ngeometry = { shape = "box", sise = 1 }', r":2: muscle.geometry.sise: .*\nDid you mean"),
        ('[muscle]\ngeometry = { shape = "box", taper = 1 }', r":2: muscle.geometry.taper: has no effect"),
        ("[units]\ncount = 3\nam = [1, 2]", r":3: units.am: has 2 values, but there are 3 units"),
        ("[firing]\ntimes = []\njitter = 0", r":3: firing.jitter: has no effect next to firing.times"),
        (
            '[[probes]]\nname = "a"\nat = [0, 0, 0]\n[[probes]]\nname = "b"',
            r":4: probes.1.at: this key is missing",
        ),
        ('[solver]\nmethod = "direct"\ntolerance = 0.1', r":3: solver.tolerance: has no effect"),
        ('coupling = "gone.xml"', r":1: coupling: there is no file .*gone.xml"),
        ("[fat]\nsigma = 0,4", r":2: this is not valid TOML"),
    ],
)
def test_a_fault_is_named_with_its_line_and_key(tmp_path, text, message):
    (tmp_path / "case.toml").write_text(text)
    with pytest.raises(InputError, match=r"case\.toml" + message) as raised:
        load(tmp_path / "case.toml")
    assert "\n" in str(raised.value)


def test_overrides_are_toml_values_or_plain_text(tmp_path):
    (tmp_path / "case.toml").write_text("[fat]\nsigma = 1\nthickness = 2")
    overrides = ["fat.sigma=3", "muscle.sigma_e = [1, 2]", "muscle.geometry=box", "solver.petsc.ksp_type=cg"]
    settings = load(tmp_path / "case.toml", overrides)
    assert (settings.fat.sigma, settings.fat.thickness) == (3, 2)
    assert settings.muscle.extracellular == (1, 2)
    assert settings.muscle.geometry.shape == "box"
    assert settings.solver.petsc == {"ksp_type": "cg"}


def test_a_path_is_relative_to_where_it_was_written(tmp_path, monkeypatch):
    (case := tmp_path / "case").mkdir()
    for folder in (tmp_path, case):
        (folder / "m.bin").touch()
    (case / "case.toml").write_text('muscle.geometry = "m.bin"')
    monkeypatch.chdir(tmp_path)
    assert load(case / "case.toml").muscle.geometry == case / "m.bin"
    assert load(case / "case.toml", ["muscle.geometry=m.bin"]).muscle.geometry == tmp_path / "m.bin"


def test_the_manual_lists_the_keys_as_they_are():
    assert (ROOT / "docs" / "case.md").read_text() == case_reference()
