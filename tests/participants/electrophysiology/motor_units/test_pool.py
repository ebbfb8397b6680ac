import numpy as np
import pytest

from participants.common.anatomy.layered.build import build_anatomy
from participants.common.errors import InputError
from participants.common.settings.sections.motor_units import FiringSettings, UnitSettings
from participants.common.settings.sections.tissue import FatSettings, MuscleSettings
from participants.electrophysiology.motor_units.firing import firing_times
from participants.electrophysiology.motor_units.pool import build_pool
from tests.support import shared_file

BOX = build_anatomy(MuscleSettings(geometry="box", cells_across=[16, 8], cell_length=0.5), FatSettings())
X, Y, Z = BOX.muscle.points.T


def pool(**keys):
    return build_pool(BOX.muscle, BOX.mid_section, UnitSettings(**keys))


def trains(end, count=10, seed=0, **keys):
    return firing_times(FiringSettings(**keys), UnitSettings(count=count, seed=seed), end)


def test_a_territory_is_the_gaussian_asked_for():
    factors = pool(count=1, centres=[[0.35, 0.7]], spread_cm=0.3, peak=0.15, cutoff=0).factors.toarray()[0]
    np.testing.assert_allclose(factors, 0.15 * np.exp(-((X - 0.7) ** 2 + (Y - 0.7) ** 2) / 0.18))


def test_a_relative_spread_is_a_fraction_of_the_diameter():
    relative, absolute = pool(spread=0.2), pool(spread_cm=0.2 * np.sqrt(8 / np.pi))
    np.testing.assert_allclose(relative.factors.toarray(), absolute.factors.toarray())


def test_sizes_grow_by_the_size_range_and_the_sum_is_rescaled():
    factors = pool(count=3, centres=[[0.5, 0.5]] * 3, size_range=4, largest_sum=0.8).factors.toarray()
    assert factors.sum(axis=0).max() == pytest.approx(0.8)
    np.testing.assert_allclose(factors.max(axis=1) / factors.max(), [0.5, 0.5**0.5, 1])
    assert (np.diff((factors > 0.5 * factors.max(axis=1, keepdims=True)).sum(axis=1)) > 0).all()


def test_junctions_scatter_within_their_range_and_follow_the_seed():
    first, again, other = (
        pool(junction=0.25, junction_scatter=0.1, seed=seed).junctions for seed in (1, 1, 2)
    )
    assert 0.6 <= first.min() < 0.62
    assert 1.38 < first.max() <= 1.4
    assert (first == again).all()
    assert (first != other).all()


def test_factors_by_node_may_come_in_any_order(tmp_path):
    rows = np.column_stack([X, Y, Z, X / 4, Z / 8])[::-1]
    np.savetxt(tmp_path / "f.csv", rows, delimiter=",", header="x,y,z,first,second", comments="")
    np.testing.assert_allclose(pool(count=2, factors=tmp_path / "f.csv").factors.toarray(), [X / 4, Z / 8])


def test_a_fibre_distribution_counts_from_one_and_repeats(tmp_path):
    (tmp_path / "d.txt").write_text("2 1 2")
    factors = pool(count=2, fibre_distribution=tmp_path / "d.txt", peak=0.5).factors.toarray()
    np.testing.assert_array_equal(
        factors[:, :: BOX.muscle.layers][:, :4], [[0, 0.5, 0, 0], [0.5, 0, 0.5, 0.5]]
    )


def test_opendihus_fibre_distribution_gives_each_line_to_one_unit():
    factors = pool(fibre_distribution=shared_file("data/MU_fibre_distribution_10MUs.txt")).factors
    assert ((factors > 0).sum(axis=0) == 1).all()
    assert factors[7, 0] > 0


@pytest.mark.parametrize(
    ("keys", "cause"), [({"peak": 0.9}, "sum to"), ({"spread_cm": 1e-4}, "has no fibre")]
)
def test_impossible_territories_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        pool(**keys)


def test_a_steady_drive_gives_fuglevands_rates():
    thresholds = 30 ** (np.arange(1, 11) / 10)
    excitation = 0.4 * (30 + 25 - 8)
    for train, threshold in zip(trains(1000, drive=0.4, jitter=0), thresholds, strict=True):
        if threshold > excitation:
            assert len(train) == 0
        else:
            np.testing.assert_allclose(
                1000 / np.diff(train), min(8 + excitation - threshold, 35 - threshold / 3)
            )


def test_a_ramp_recruits_each_unit_at_its_threshold_and_lets_it_go_again():
    firings = trains(4000, drive=[[0, 0], [1000, 1], [2000, 0]])
    recruitment = 1000 * 30 ** (np.arange(1, 11) / 10) / 47
    np.testing.assert_allclose([train[0] for train in firings], recruitment, atol=0.05)
    assert all(train[-1] <= 2000 - start for train, start in zip(firings, recruitment, strict=True))


@pytest.mark.parametrize("seed", range(30))
def test_no_drive_makes_a_unit_fire_faster_than_its_peak_rate(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(random.exponential(10 ** random.uniform(-1.5, 2), 400))
    levels = [
        random.random(400),
        random.integers(2, size=400),
        random.uniform() + random.normal(0, 0.02, 400),
    ]
    peak, jitter = random.uniform(10, 60), seed % 2 * 0.1
    keys = {"drive_is": ("force", "excitation")[seed % 4 // 2], "under_way": seed % 5 == 0, "jitter": jitter}
    drive = np.column_stack([times, levels[seed % 3].clip(0, 1)]).tolist()
    for train in trains(times[-1], seed=seed, drive=drive, peak_rate=[peak, peak], **keys):
        assert (np.diff(train) >= (1 - 3.9 * jitter) * 1000 / peak - 1e-6).all()


def test_a_unit_fires_at_once_after_a_long_rest_and_keeps_its_rhythm_through_a_short_one():
    def train(rest):
        drive = [[0, 1], [10, 1], [10, 0], [10 + rest, 0], [10 + rest, 1]]
        return trains(400, 1, drive=drive, jitter=0, min_rate=20, peak_rate=[20, 20.001])[0][:2]

    assert train(5) == pytest.approx([0, 50], abs=0.06)
    assert train(100) == pytest.approx([0, 110], abs=0.06)


def test_jitter_has_its_coefficient_of_variation_and_a_longer_run_only_adds_firings():
    (long,), (short,), (other,) = trains(60_000, 1), trains(500, 1), trains(500, 1, seed=1)
    assert np.diff(long).mean() == pytest.approx(40, rel=0.02)
    assert np.diff(long).std() / 40 == pytest.approx(0.2, rel=0.06)
    np.testing.assert_array_equal(short, long[long < 500])
    assert other[1] != short[1]


def test_a_table_repeats_with_its_time_base(tmp_path):
    (tmp_path / "t.txt").write_text("0 1\t1\n1\t0 1\n\n0 0 0\n")
    first, second = trains(14, 2, table=tmp_path / "t.txt", table_step=2)
    assert first.tolist() == [2, 8]
    assert second.tolist() == [0, 6, 12]


def test_opendihus_table_is_read_column_by_column():
    path = shared_file("data/MU_firing_times_real_first200rows.txt")
    for train, column in zip(trains(200, 100, table=path, table_step=1), np.loadtxt(path).T, strict=True):
        np.testing.assert_array_equal(train, np.flatnonzero(column))


@pytest.mark.parametrize(
    "content",
    [
        b"unit,time_ms\n1,2.5\n0,7\n1,1\n",
        "\ufeffFirings, day 2\r\n\r\nTime (ms);UNIT;\r\n2,5;1;\r\n7;0;\r\n;;\r\n1;1;\r\n".encode("utf-16-le"),
        b'# exported\n"unit"\t"time_ms"\n1\t 2.5e0\n0\t7\n1\t1',
    ],
)
def test_a_csv_of_firings_is_read_however_it_was_saved(tmp_path, content):
    (tmp_path / "f.csv").write_bytes(content)
    assert [train.tolist() for train in trains(10, 2, file=tmp_path / "f.csv")] == [[7], [1, 2.5]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("0,1\n", "f.csv:1: found no header"),
        ("unit,time_ms\n0,1\n2,1\n", "f.csv:3: there is no unit 2"),
        ("unit,time_ms\n0,2,5\n", "f.csv:2: this row has 3 values"),
        ("unit,time_ms\n0,nan\n", 'f.csv:2: "nan"'),
        ("unit;time_ms\n0;2,5\n0;1.200\n", "f.csv:3: .* ambiguous"),
    ],
)
def test_a_faulty_csv_of_firings_is_refused_with_its_line(tmp_path, content, message):
    (tmp_path / "f.csv").write_text(content)
    with pytest.raises(InputError, match=message):
        trains(10, 2, file=tmp_path / "f.csv")


def test_a_distribution_longer_than_the_mesh_is_never_cut_silently(tmp_path, caplog):
    units = np.ones((51, 51), int)
    units[:, 26:] = 2
    np.savetxt(path := tmp_path / "d.txt", units, "%d")
    pool(count=2, fibre_distribution=path)
    assert "only the first 153 of the 2,601 entries" in caplog.text
    factors = pool(count=2, fibre_distribution=path, distribution_entries="all", peak=1).factors.toarray()
    np.testing.assert_array_equal(factors[1, X != 1], X[X != 1] > 1)
    with pytest.raises(InputError, match="no fibre to its unit 3"):
        pool(count=3, fibre_distribution=path)


def test_factors_take_their_length_unit_from_the_header(tmp_path):
    rows = np.column_stack([10 * X, 10 * Y, 10 * Z, X / 4])
    np.savetxt(tmp_path / "f.csv", rows, delimiter=",", header="x (mm),y (mm),z (mm),f", comments="")
    np.testing.assert_allclose(pool(count=1, factors=tmp_path / "f.csv").factors.toarray(), [X / 4])
    np.savetxt(tmp_path / "f.csv", rows, delimiter=",", header="x,y,z,f", comments="")
    with pytest.raises(InputError, match="x_mm"):
        pool(count=1, factors=tmp_path / "f.csv")


def test_a_contraction_under_way_starts_without_a_volley():
    keys = {"count": 400, "drive": 1, "jitter": 0, "peak_rate": [25, 25]}
    assert all(times[0] == 0 for times in trains(100, **keys))
    first = np.sort([times[0] for times in trains(100, under_way=True, **keys)])
    np.testing.assert_allclose(first, np.linspace(0, 40, 400), atol=3)
    ramp = {"drive": [[0, 0], [50, 1]]}
    for with_it, without in zip(trains(100, under_way=True, **ramp), trains(100, **ramp), strict=True):
        np.testing.assert_array_equal(with_it, without)


@pytest.mark.parametrize("keys", [{"overlap": 15.0}, {"spread_cm": 0.01}])
def test_units_fill_every_part_of_the_muscle(keys):
    filled = pool(count=30, filling=0.8, cutoff=0.05, **keys)
    np.testing.assert_allclose(filled.filling, 0.8)
    assert filled.sizes(BOX.muscle).sum() == pytest.approx(0.8 * 2 * 1)
    if "overlap" in keys:
        nominal = np.geomspace(1, 10, 30)
        assert filled.sizes(BOX.muscle) == pytest.approx(1.6 * nominal / nominal.sum(), rel=0.05)


def test_shared_input_modulates_all_rates_alike_by_its_coefficient_of_variation():
    """The counts of two large groups in bins of 2 ms covary by just that."""
    keys = {"peak_rate": [30.0, 30.0], "jitter": 0.25, "under_way": True}
    for variation in (0.0, 0.3):
        firings = trains(20_000, 400, shared_input=variation, **keys)
        counts = [np.bincount((np.concatenate(firings[k::2]) // 2).astype(int)) for k in (0, 1)]
        assert np.mean(counts) == pytest.approx(200 * 30 * 0.002, rel=0.01)
        assert np.cov(counts)[0, 1] / np.mean(counts) ** 2 == pytest.approx(variation**2, abs=0.006)


def test_the_firings_of_a_seed_stay_the_same():
    keys = {"drive": [[0, 0], [400, 0.6], [900, 0.2]], "drive_is": "force", "common_drive": 0.015}
    firings = trains(1000, 20, seed=3, **keys)
    assert (sum(map(len, firings)), np.concatenate(firings).sum()) == pytest.approx(
        (270, 131741.89315212035), rel=1e-12
    )
