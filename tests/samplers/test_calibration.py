from benchmarks.calibration import NOISE_SD, p_values, ranks


def test_truth_has_a_uniform_rank_among_the_draws():
    assert p_values(ranks(24, thin=4), bins=4).min() > 0.001


def test_calibration_notices_a_wrong_noise_level():
    assert p_values(ranks(12, thin=2, assumed_sd=5 * NOISE_SD), bins=4).min() < 0.001
