"""The scale and shape of each target's error, against SciPy's distributions and intervals."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxsim
from jaxsim.analysis.calibration import experiments, findings, inputs, screening
from jaxsim.analysis.calibration.problem import Problem
from jaxsim.analysis.calibration.targets import Targets
from tests.analysis.test_posterior import Ridge
from tests.toy import Toy

pytestmark = pytest.mark.filterwarnings("ignore::jaxsim.ResultWarning")
TOY, RATIO, Z95 = jaxsim.Scenario.of(Toy()), "odds_ratio(on ~ mark)", stats.norm.ppf(0.975)
EVERY_KIND = f"""output,year,value,lower,upper,se,n
incidence,1,0.04,0.0173,0.0788,,
on,2,0.2,0.15,0.4,,90
on,3,0.2,0.1,0.2,0.03,
on,4,0.3,,,,50
mark,4,0.3,,,,
{RATIO},2,1.7,1.1,2.9,,
{RATIO},3,1.7,,,0.2,
{RATIO},4,1.7,,,,
"""


def target(output, value, **columns):
    return Targets(
        jaxsim.read_targets(pd.DataFrame([{"output": output, "value": value} | columns])), TOY, 0.1
    )


def misses(targets, values):
    return targets.misses(targets.working(np.array(values, float)[:, None]))[:, 0]


@pytest.mark.parametrize(
    "error", [{"se": 0.3}, {"lower": 2 / np.exp(0.3 * Z95), "upper": 2 * np.exp(0.3 * Z95), "se": 0.6}]
)
def test_a_ratios_error_is_of_its_logarithm(error):
    np.testing.assert_allclose(misses(target(RATIO, 2, **error), 2 * np.exp([-0.6, 0.3])), [-2, 1])


def test_a_ratio_without_an_error_has_a_share_of_its_value():
    assert misses(target(RATIO, 2), [2 * np.exp(0.1)]) == pytest.approx(1)


@pytest.mark.parametrize("events", [0, 1, 8, 40])
def test_an_exact_interval_of_a_rate_is_its_events(events):
    lower, upper = np.nan_to_num(stats.chi2.ppf([0.025, 0.975], [2 * events, 2 * events + 2])) / 2 / 200
    targets, rates = target("incidence", events / 200, lower=lower, upper=upper), np.array([0.01, 0.1, 0.3])
    expected = 2 * (stats.poisson.logpmf(events, events) - stats.poisson.logpmf(events, 200 * rates))
    np.testing.assert_allclose(misses(targets, rates) ** 2, expected, rtol=1e-6)


@pytest.mark.parametrize("cases", [0, 4, 57, 60])
def test_an_exact_interval_of_a_share_is_its_cases(cases):
    lower, upper = stats.binomtest(cases, 60).proportion_ci(method="exact")
    table = target("on", cases / 60, lower=lower, upper=upper).table
    assert (table["likelihood"][0], table["n"][0]) == ("binomial", pytest.approx(60))


@pytest.mark.parametrize(
    ("output", "value", "lower", "upper"),
    [
        ("incidence", 0.02, 0.01, 0.06),
        ("on", 0.9, 0.7, 0.94),
        ("on", 0.1, 0.03, 0.12),
        ("starts", 50, 40, 90),
    ],
)
@pytest.mark.parametrize("others", [{}, {"se": 0.02}, {"n": 100}])
def test_both_ends_of_a_skewed_interval_are_kept(output, value, lower, upper, others):
    targets = target(output, value, lower=lower, upper=upper, **others)
    np.testing.assert_allclose(misses(targets, [lower, value, upper]), [-Z95, 0, Z95])
    assert findings.described(targets)[["lower", "upper"]].to_numpy().tolist() == [[lower, upper]]
    means = np.linspace(0, 2 * upper, 50)[:, None]
    assert (np.diff(targets.misses(means)[:, 0]) > 0).all()
    slope = (targets.deviance(means + 1e-7) - targets.deviance(means - 1e-7)) / 4e-7
    np.testing.assert_allclose(targets.residual(means) / targets.variance(means), slope, rtol=1e-4)


def test_an_interval_that_is_symmetric_on_the_log_scale_is_lognormal():
    rates = np.array([0.015, 0.03, 0.05])
    expected = stats.norm.ppf(stats.lognorm(np.log(3) / Z95, scale=0.02).cdf(rates))
    np.testing.assert_allclose(misses(target("incidence", 0.02, lower=0.02 / 3, upper=0.06), rates), expected)


@pytest.mark.parametrize(
    ("value", "lower", "upper", "others", "half"),
    [
        (0.2, 0.151, 0.251, {}, 0.05),
        (0.2, 0.1, 0.2, {}, 0.1),
        (0.02, 0, 0.05, {}, 0.03),
        (0.2, 0.15, 0.4, {"likelihood": "normal"}, 0.125),
    ],
)
def test_rounding_a_cut_at_zero_or_the_user_makes_an_error_symmetric(value, lower, upper, others, half):
    targets = target("on", value, lower=lower, upper=upper, **others)
    np.testing.assert_allclose(misses(targets, [value - half, value + half]), [-Z95, Z95])


def test_an_error_that_contradicts_its_interval_gives_a_warning():
    assert not screening.disagreements(target("on", 0.2, lower=0.1, upper=0.3, se=0.05))
    assert "implies 0.051" in screening.disagreements(target("on", 0.2, lower=0.1, upper=0.3, se=0.5))[0]


def test_a_point_fit_weighs_each_side_of_a_skewed_interval():
    """Two lognormal studies of equal spread pool to their geometric mean."""
    studies = pd.DataFrame({"output": "product", "value": [1, 4], "lower": [1 / 3, 4 / 3], "upper": [3, 12]})
    fit = jaxsim.calibrate(Ridge(), studies, ["first"])
    expected = 2 * 3 ** (np.array([0, -1, 1]) / np.sqrt(2))
    np.testing.assert_allclose(fit.estimates.iloc[0, 1:].astype(float), expected, rtol=0.03)
    assert fit.converged and fit.targets["z"].tolist() == pytest.approx([1.237, -1.237], abs=0.05)


def test_work_begun_when_errors_were_weighed_otherwise_is_the_same_experiment():
    stated = inputs.joined([jaxsim.read_targets(pd.read_csv(io.StringIO(EVERY_KIND)))])
    problem = Problem(inputs.space(TOY, ["onset"], None), Targets(stated, TOY, 0.1), None, "auto")
    assert {*problem.targets.table["likelihood"]} == {"normal", "skewed", "binomial", "poisson"}
    # As release 36ea199 stored it.
    assert experiments.experiment(TOY, problem, stated, 1, 40)["the targets' checksum"] == "239a32bdbee51413"


def test_the_kenyan_targets_are_weighed_as_its_posterior_weighed_them():
    scenario = jaxsim.load("shift-kenya")
    (stated,) = inputs.read(inputs.tables("shift-kenya", None, None, posterior=False), scenario)
    targets = Targets(stated, scenario, 0.1)
    widths = targets.working(stated["upper"].to_numpy()) - targets.working(stated["lower"].to_numpy())
    np.testing.assert_allclose(targets.se, stated["se"].fillna(pd.Series(widths / (2 * Z95))))
    assert targets.binomial.tolist() == stated["n"].notna().tolist()


@pytest.mark.long
def test_a_posterior_keeps_a_skewed_interval():
    study = pd.DataFrame({"output": ["product"], "value": 1, "lower": 0.5, "upper": 2})
    fit = jaxsim.calibrate(Ridge(), study, priors={"first": (1 / 7, 7)}, posterior=True, draws=40)
    spread = (np.log(2) ** -2 + np.log(7) ** -2) ** -0.5  # a lognormal prior and likelihood
    # 1,000 effective draws give a limit to a tenth of a deviation.
    limits = np.log(fit.estimates[["lower", "upper"]].to_numpy()[0])
    np.testing.assert_allclose(limits, [-spread, spread], atol=0.3 * spread / Z95)
