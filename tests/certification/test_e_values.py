"""The tests of a lead, and the bounds that they lead to, against their definitions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from support import within_error

from rscc.certification import bounds, e_values

NOISE = {
    "normal": lambda rng, shape: rng.standard_normal(shape),
    "rare loss": lambda rng, shape: (0.05 - (rng.random(shape) < 0.05)) * 5,
}


def test_the_t_evidence_is_a_ratio_of_marginal_likelihoods():
    leads = np.array([0.3, 1.9, -0.4, 1.1, 0.8])

    def likelihood(effect):  # with the scale integrated out under its invariant prior
        return integrate.quad(lambda s: stats.norm.pdf(leads, effect * s, s).prod() / s, 0.05, 50)[0]

    effects = np.linspace(0, 5, 301)
    ratios = np.array([likelihood(effect) for effect in effects[::4]]) / likelihood(0)
    prior = np.mean([2 * stats.norm.pdf(effects[::4], 0, c**-0.5) for c in (0.25, 4, 64)], axis=0)
    found = e_values.log_t_e_value(np.array([5.0]), leads.sum(keepdims=True), (leads**2).sum(keepdims=True))
    assert np.exp(found[0]) == pytest.approx(integrate.simpson(ratios * prior, x=effects[::4]), rel=5e-3)


@given(st.floats(-50, 50), st.sampled_from(e_values.FRACTIONS.tolist()))
def test_winnings_are_bounded_as_the_proof_needs(lead, stake):
    most = 1 + stake * lead + (stake * min(lead, 0)) ** 2 / 2
    assert np.exp(e_values.log_factors(np.array(lead), stake)) <= most * (1 + 1e-12)


@pytest.mark.parametrize("noise", NOISE)
def test_the_bet_cannot_be_expected_to_grow_without_a_lead(noise):
    leads = NOISE[noise](np.random.default_rng(1), (20_000, 4))
    downside = np.full(len(leads), np.mean(np.minimum(leads, 0) ** 2))
    won = np.transpose([e_values.log_factors(leads, stake).sum(axis=1) for stake in e_values.FRACTIONS])

    def stays_level(downside):
        wealth = np.exp(e_values.log_bet_e_value(np.full(len(leads), 4.0), won, downside))
        return wealth.mean() < 1 or within_error(wealth, 1)

    assert stays_level(downside)
    assert not stays_level(downside / 3)


@given(st.floats(1e-3, 1e3), st.floats(0, 1e6), st.floats(-1e6, 0.9))
def test_a_bounded_bet_is_never_ruined(hoped, variance, least):
    assert 1 + e_values.bounded_fraction(np.array(hoped), np.array(variance), least) * least > 0.1


def test_the_fixed_bound_is_clopper_pearsons():
    upper = stats.binomtest(7, 400, alternative="less").proportion_ci(0.95).high
    assert bounds.fixed_bound(7, 400, 0.95, 0.1) == pytest.approx(1 - upper / 0.9)
    assert bounds.fixed_bound(400, 400, 0.95, 0.1) == 0


def test_a_policy_at_the_target_is_rarely_shown_to_pass_it_however_long_one_looks():
    failed = np.random.default_rng(2).random((2000, 600)) < (1 - 0.9) * (1 - 0.25)
    most = 0.1 + 3 * np.sqrt(0.1 * 0.9 / len(failed))
    assert np.mean([bounds.is_shown(0.9, each, 0.9, 0.25) for each in failed]) < most
    assert (
        np.mean([bounds.is_shown(0.9, each, 0.9, 0) for each in failed]) > most
    )  # as if no bad choice passed


@given(st.integers(0, 20), st.floats(0.5, 0.99))
def test_the_points_needed_are_the_fewest_that_do(failures, target):
    failed = np.arange(bounds.points_needed(target, failures, 0.95, 0.25)) < failures
    assert bounds.is_shown(target, failed, 0.95, 0.25)
    assert not bounds.is_shown(target, failed[:-1], 0.95, 0.25)
    assert bounds.anytime_bound(failed, 0.95, 0.25) > target - 1e-8
