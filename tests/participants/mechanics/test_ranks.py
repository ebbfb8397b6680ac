from pathlib import Path

import pytest

from tests.adapter.dolfinx.processes import pytest_on_two_ranks


@pytest.mark.parametrize(
    "file", ["test_hyperelastic_model.py", pytest.param("test_contractions.py", marks=pytest.mark.thorough)]
)
def test_the_model_on_two_ranks(file):
    code, output = pytest_on_two_ranks(Path(__file__).with_name(file))
    assert code == 0, output
