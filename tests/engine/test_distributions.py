import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import interpolate, optimize, stats

from jaxsim.engine.chance import distributions
from jaxsim.engine.rates.curves import monotone_cubic

SCORES = np.linspace(-3.5, 3.5, 141).astype(np.float32)
KNOTS = np.array([10, 15, 20, 30, 40, 50, 60], np.float32)


@given(st.lists(st.integers(0, 12), min_size=7, max_size=7))
def test_curves_are_pchip_with_level_ends(quarters):
    values, ages = np.array(quarters, np.float32) / 4, np.linspace(0, 70, 281, dtype=np.float32)
    # A level piece outside each end makes PCHIP's slope there zero.
    reference = interpolate.PchipInterpolator([-1, *KNOTS, 71], [values[0], *values, values[-1]])
    np.testing.assert_allclose(jax.jit(monotone_cubic)(KNOTS, values, ages), reference(ages), atol=3e-6)


@pytest.mark.parametrize("cv", [0.05, 0.38, 1, 2])
def test_gamma_multipliers_are_scipys_quantiles(cv):
    reference = stats.gamma.ppf(stats.norm.cdf(SCORES), cv**-2, scale=cv**2)
    np.testing.assert_allclose(distributions.gamma_multiplier(SCORES, cv), reference, rtol=2e-3, atol=1e-5)


@pytest.mark.parametrize("cv", [0.02, 0.07, 0.5, 1, 3, 10])
def test_lognormal_and_weibull_multipliers_are_scipys_quantiles(cv):
    shape = optimize.brentq(lambda k: stats.weibull_min.std(k) / stats.weibull_min.mean(k) - cv, 0.1, 200)
    references = {"lognormal": stats.lognorm(np.sqrt(np.log1p(cv**2))), "weibull": stats.weibull_min(shape)}
    for name, reference in references.items():
        found = getattr(distributions, f"{name}_multiplier")(SCORES, cv)
        np.testing.assert_allclose(found, reference.ppf(stats.norm.cdf(SCORES)) / reference.mean(), rtol=2e-3)


def beta_quantile(mean, sd):
    return distributions.beta_quantile(SCORES, distributions.beta_tables(jnp.array([mean]), jnp.array([sd])))


def test_no_spread_gives_everybody_the_mean():
    assert (distributions.gamma_multiplier(SCORES, 0.0) == 1).all()
    assert (beta_quantile(0.25, 0.0) == 0.25).all()


@pytest.mark.parametrize(("mean", "sd"), [(0.5, 0.158), (0.9, 0.05), (0.1, 0.25)])
def test_beta_quantiles_are_scipys(mean, sd):
    total = mean * (1 - mean) / sd**2 - 1
    reference = stats.beta.ppf(stats.norm.cdf(SCORES), mean * total, (1 - mean) * total)
    found = beta_quantile(mean, sd)
    np.testing.assert_allclose(found, reference, atol=2e-3)


@pytest.mark.parametrize("correlation", [-0.5, 0, 0.9, 1])
def test_three_scores_have_the_stated_correlation(correlation):
    factor = np.array(distributions.correlate(list(jnp.eye(3)), jnp.float32(correlation)))
    np.testing.assert_allclose(factor @ factor.T, np.where(np.eye(3), 1, correlation), atol=1e-5)


def test_the_partner_cap_is_geometric():
    found, probability = distributions.geometric(SCORES, jnp.float32(0), jnp.float32(1), jnp.float32(2.5))
    np.testing.assert_array_equal(found, stats.geom.ppf(stats.norm.cdf(SCORES), 0.4))
    np.testing.assert_allclose(probability, stats.geom.pmf(found, 0.4), rtol=2e-3)
