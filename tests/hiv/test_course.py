import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim
from jaxsim.parts.hiv import at_least_once

L = np.log10(200)
TREATED = {"infected": 1, "diagnosed": 1, "on_art": 1, "art.ever": 1, "viral_load": 4.2, "days": 1000}
ALWAYS = {"art.adherence.probability": 1}


@pytest.mark.parametrize(
    ("values", "loads"),
    [
        ({}, {0: 3.085, 45: 3.085, 46: 6.148, 90: 5.185, 91: 4.2, 3641: 4.2, 4278: 4.625}),
        (
            {"viral_load.shape": "smooth", "viral_load.late_rise_days": 728},
            {0: 0, 15: 2.057, 45: 6.17, 60: 5.513, 90: 4.2, 3550: 4.2, 3914: 4.625, 4278: 5.05},
        ),
    ],
)
def test_untreated_viral_load_passes_through_the_published_points(parts, values, loads):
    hiv = parts(values)
    found = hiv.viral_load.untreated(np.array(list(loads), np.float32), hiv.stages)
    np.testing.assert_allclose(found, list(loads.values()), atol=1e-3)


def test_risk_per_act_by_stage(parts):
    hiv = parts({"transmission.late_rr": 3})
    days = np.array([10, 46, 89, 1000, 3600, 3600, 1000, 1000], np.float32)
    load = np.append(hiv.viral_load.untreated(days[:5], hiv.stages), [L, 1.9, 4.2]).astype(np.float32)
    people = {
        "hiv.days": days,
        "hiv.viral_load": load,
        "hiv.on_art": np.array([0, 0, 0, 0, 0, 1, 1, 0]),
        "hiv.infected": np.array([1, 1, 1, 1, 1, 1, 1, 0]),
    }
    expected = [0.01455, 0.3755, 0.1383, 0.0095, 0.0285, 0.001266, 0, 0]
    np.testing.assert_allclose(hiv.transmission.infectivity(people, hiv.stages, 1), expected, rtol=2e-3)


def test_at_least_once_is_precise_from_tiny_risks_to_certainty():
    probability, acts = np.array([1e-9, 1e-4, 0.3, 1, 1, 2]), np.array([5, 100, 2.5, 3, 0, 1])
    expected = [5e-9, 1 - (1 - 1e-4) ** 100, 1 - 0.7**2.5, 1, 0, 1]
    np.testing.assert_allclose(
        at_least_once(jnp.asarray(probability), jnp.asarray(acts)), expected, rtol=1e-5
    )


@pytest.mark.parametrize(("age", "slope"), [("current", 1.25), ("infection", 1.15)])
def test_cd4_follows_the_square_root_line(parts, age, slope):
    found = parts({"cd4.age": age}).cd4.untreated(np.array([0, 1825, 1825, 1e4]), np.array([20, 25, 32, 50]))
    np.testing.assert_allclose(found, [22.77**2, (22.77 - 5.75) ** 2, (22.77 - 5 * slope) ** 2, 0], rtol=1e-5)


def test_art_suppresses_in_30_days_and_restores_cd4_for_three_years(follow):
    seen = follow(ALWAYS, **TREATED, cd4=200)
    np.testing.assert_allclose(seen["hiv.viral_load"][28], L + (4.2 - L) * (29 / 30) ** 29, rtol=1e-4)
    np.testing.assert_allclose(seen["hiv.viral_load"][29:], L, rtol=1e-4)
    assert seen["hiv.suppressed"][28:30].tolist() == [0, 1]
    np.testing.assert_allclose(seen["hiv.cd4"][[99, -1]], [250, 200 + 1095 / 2], rtol=1e-4)
    np.testing.assert_allclose(follow(ALWAYS, **TREATED, cd4=900)["hiv.cd4"][-1], 916, rtol=1e-4)


def test_a_lapse_returns_to_the_untreated_curves_at_once(follow):
    seen = follow({"art.adherence.probability": 0}, **TREATED, cd4=900)
    np.testing.assert_allclose(seen["hiv.viral_load"][29:31], [L, 4.2], rtol=1e-4)
    np.testing.assert_allclose(seen["hiv.cd4"][30], (22.77 - 1.15 * 1031 / 365) ** 2, rtol=1e-4)


def test_the_smooth_curve_has_no_jumps_and_art_can_halt_the_stages(follow):
    values = {"viral_load.shape": "smooth", "art.halts_progression": True, "art.adherence.probability": 0}
    seen = follow(values, step_days=7, **TREATED)
    # The first window ends in the fifth week.
    share = np.array([23, 16, 9, 2, 0, 7, 14, 21, 28, 30]) / 30
    np.testing.assert_allclose(seen["hiv.viral_load"][:10], L + (4.2 - L) * share, rtol=1e-4)
    np.testing.assert_allclose(seen["hiv.days"][3:7], [1000, 1000, 1007, 1014], rtol=1e-5)


def test_aids_kills_from_day_4279_but_not_on_art(follow):
    assert follow({"art.delay.mean_days": np.inf}, infected=1, days=4270)["deaths"][8:10].tolist() == [0, 1]
    assert follow(ALWAYS, **TREATED | {"days": 4270}, cd4=500)["deaths"].max() == 0


@pytest.mark.parametrize(("cd4", "excess"), [(20, 0.51), (70, 0.37), (150, 0.26)])
def test_low_cd4_on_art_raises_mortality(follow, cd4, excess):
    found = follow(ALWAYS | {"cd4.recovery_rate": 0}, **TREATED, cd4=cd4)["deaths"].mean()
    expected = 0.1 * excess
    assert abs(found - expected) < 4 * np.sqrt(expected / (4000 * 1200))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"hiv.stages.acute_days": 40}, "peak_days = 45 must be less than hiv.stages.acute_days"),
        ({"hiv.viral_load.late_rise_days": 5000}, "longer than the chronic and late stages"),
        ({"hiv.art.delay.shares": 0}, "hiv.art.delay.shares are all 0"),
    ],
)
def test_values_that_do_not_fit_together_are_refused(values, message):
    with pytest.raises(jaxsim.InputError, match=message):
        jaxsim.model("bars").set(values)
