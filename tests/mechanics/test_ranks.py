from pathlib import Path

from tests.dolfinx_adapter.processes import pytest_on_two_ranks


def test_the_solid_on_two_ranks():
    code, output = pytest_on_two_ranks(Path(__file__).with_name("test_solid.py"))
    assert code == 0, output
