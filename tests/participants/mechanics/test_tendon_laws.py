from mpi4py import MPI

import dolfinx
import numpy as np
import pytest
import ufl
from dolfinx import fem
from pydantic import ValidationError
from scipy.spatial.transform import Rotation

from participants.common.settings.sections.mechanics import MechanicsSettings
from participants.common.settings.sections.tendon import TendonSettings
from participants.mechanics.material import Material
from participants.mechanics.tendons.laws import TendonTissue

TURN = Rotation.from_rotvec([0.3, -1.1, 0.7]).as_matrix()


def principal_stresses(stretches, **settings):
    """Nominal ones in N/cm2. The fibres lie along the first principal direction, which is turned off x."""
    mesh = dolfinx.mesh.create_unit_cube(MPI.COMM_SELF, 1, 1, 1)
    F, a0 = fem.Constant(mesh, TURN * stretches @ TURN.T), fem.Constant(mesh, TURN[:, 0].copy())
    tissue = TendonTissue(ufl.ds, mesh, "Tendon", TendonSettings(**settings))
    P, _ = tissue.balance(Material(mesh, MechanicsSettings()), F, 0, a0)
    stress = (
        fem.Expression(P, np.zeros((1, 3)), MPI.COMM_SELF).eval(mesh, np.zeros(1, np.int32)).reshape(3, 3)
    )
    return np.diag(TURN.T @ stress @ TURN)


@pytest.mark.parametrize(("strain", "megapascals"), [(0.02, 11.07), (0.04, 31.42)])
def test_the_fibre_term_of_an_achilles_tendon(strain, megapascals):
    along = principal_stresses([1 + strain, 1, 1], law="nonlinear", mu=1e-12, c=1e-12)[0]
    assert along / 100 == pytest.approx(megapascals, abs=0.005)


@pytest.mark.parametrize("stretches", [[1.0, 1, 1], [1.03, 0.97, 0.98], [1.02, 0.8, 1.1]])
def test_the_matrix_follows_its_energy_in_kilopascals(stretches):
    def energy(own):
        Ea, E2, E3 = np.log(own)
        Q = 14.92 * Ea**2 + 14.7 * (E2**2 + E3**2) + 2 * 9.64 * Ea * (E2 + E3) + 2 * 11.24 * E2 * E3
        return 3.76 / 2 * (own @ own / own.prod() ** (2 / 3) - 3) + 9.98 / 2 * np.expm1(Q)

    slopes = [(energy(stretches + step) - energy(stretches - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    found = 10 * principal_stresses(stretches, law="nonlinear", k1=1e-12, k2=0.0)
    assert found == pytest.approx(slopes, rel=1e-6, abs=1e-7)


def test_the_linear_law_has_its_two_moduli():
    strain = (1.05**2 - 1) / 2
    across = np.sqrt(1 - 2 * strain / 6)  # Poisson's ratio is 1/6
    assert principal_stresses([1.05, across, across]) == pytest.approx([1.05 * 7e4 * strain, 0, 0], abs=1e-6)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"k1": 3.0}, "no effect"),
        ({"shear_modulus": 2e4}, "no solid"),
        ({"law": "nonlinear", "exponents": [1, 1, 9, 0]}, "lower the energy"),
    ],
)
def test_constants_that_cannot_serve_are_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        TendonSettings(**keys)
