"""The clinical measures, on potentials whose values can be read off."""

import numpy as np
import pytest

from myocouple import InputError, Subject
from myocouple.recording.muap_measures import muap_measures
from tests.myocouple.test_subject import BOX

RATE = 100_000
TIMES = np.arange(0, 20, 1000 / RATE)


def measured(*corners):
    """Of straight lines between (ms, mV)."""
    return {
        name: x[0] for name, x in muap_measures(np.interp(TIMES, *np.transpose(corners))[None], RATE).items()
    }


def test_a_triphasic_potential():
    found = measured((2, 0), (4, 0.2), (4.4, -0.6), (6.4, 0.2), (10.4, 0))
    area = 0.2 + 0.01 + 0.09 + 0.45 + 0.05 + 0.4 - 0.002 - 0.004
    expected = {"amplitude": 0.8, "duration": 7.8, "area": area, "phases": 3, "turns": 3, "rise_time": 0.4}
    assert found == pytest.approx(expected, rel=3e-3)


@pytest.mark.parametrize(
    ("notch", "phases", "turns"), [(0.48, 1, 1), (0.3, 1, 3), (-0.01, 1, 3), (-0.1, 3, 3)]
)
def test_a_notch_is_a_turn_from_25_uv_and_a_phase_once_it_crosses_the_baseline(notch, phases, turns):
    found = measured((2, 0), (3, 0.5), (4, notch), (5, 0.5), (6, 0))
    assert (found["phases"], found["turns"]) == (phases, turns)


@pytest.mark.parametrize(("height", "band"), [(0.05, 0.01), (0.24, 0.016), (3, 0.02)])
def test_the_duration_is_the_time_outside_a_band_about_the_baseline(height, band):
    assert measured((0, 0), (5, height), (10, 0))["duration"] == pytest.approx(
        10 * (1 - band / height), abs=0.03
    )


def test_a_potential_within_the_band_has_no_duration():
    found = measured((0, 0), (5, 0.009), (10, 0))
    assert (found["duration"], found["area"], found["phases"], found["turns"]) == (0, 0, 0, 0)


def test_a_recording_measures_any_channel_that_it_has():
    made = Subject(settings=BOX).record()
    np.testing.assert_allclose(made.muap_measures("r1c1")["amplitude"], np.ptp(made.muaps[:, :, 4], axis=1))
    with pytest.raises(InputError, match="has no needle"):
        made.muap_measures()
    with pytest.raises(InputError, match='there is no channel "r9c1"'):
        made.muap_measures("r9c1")
