"""Base rates that differ between people, from their events; and users' own code among the parts."""

import numpy as np
import pytest
from scipy import stats

import jaxsim
from jaxsim.engine import CumulativeEffect, DurationEffect, Output, Rate, RecentEffect, StateEffect
from jaxsim.engine.rates.effects import ratio_from
from jaxsim.parts import Exposure, Process, Update
from tests.models.steerable import assert_mean, overall

pytestmark = pytest.mark.usefixtures("unoptimised")
SHIFT = jaxsim.model("shift")
# Each has a mean of 1 and a coefficient of variation of 2.
REFERENCES = {
    "gamma": stats.gamma(0.25, scale=4),
    "lognormal": stats.lognorm(np.sqrt(np.log(5)), scale=5**-0.5),
    "weibull": stats.weibull_min(0.54269, scale=0.57525),
}


class Arrests(Process):
    """It forgets that some slots are empty."""

    def enter(self, name, identity, context):
        return {}

    def step(self, name, people, context):
        return Update({}, {name: 1.0 * (context.draw.uniform(name, people["id"]) < 2 * context.step_years)})

    def outputs(self, name):
        return {f"{name}.incidence": Output.rate(name, "present", "arrests")}


@pytest.fixture(scope="module")
def model():
    found = SHIFT.add("arrests", Arrests())
    for name in REFERENCES:
        found = found.add(name, Exposure(Rate(2, cv=2, distribution=name)))
    return found


def run(model):
    outputs = [
        "arrests.incidence",
        *(f"{name}.{each}" for name in REFERENCES for each in ("past_year", "incidence")),
    ]
    return jaxsim.run(model, size=2000, burn_in=0, years=1, replicates=16, outputs=outputs)


def test_each_distribution_is_recovered_from_events(model):
    """The three leave 0.58, 0.44 and 0.52 of people without an event in a year."""
    results = run(model)
    for name, reference in REFERENCES.items():
        spared = reference.expect(lambda multiplier: np.exp(-2 * multiplier))
        assert_mean(1 - overall(results, f"{name}.past_year", "30-39")[:, 0], spared, caught=0.04)
        assert_mean(overall(results, f"{name}.incidence")[:, 0], 2, caught=0.15)


def test_a_users_process_counts_no_events_in_empty_slots(model):
    assert_mean(overall(run(model), "arrests.incidence")[:, 0], 2, caught=0.05)


def test_a_smooth_effect_can_be_worked_out_without_draws():
    people = {"harm.days_since": np.array([30.0]), "harm.ever": np.ones(1), "harm.lifetime": np.array([5.0])}
    np.testing.assert_allclose(RecentEffect("harm", 3, 30)(people, None), 1 + 2 / np.e, rtol=1e-5)
    np.testing.assert_allclose(CumulativeEffect("harm", 3, 5)(people, None), 3 - 2 / np.e, rtol=1e-5)


def test_the_length_of_an_episode_acts_only_within_one():
    people = {"mood.episode_days": np.array([7.0, 30]), "mood.current": np.array([0.0, 1])}
    np.testing.assert_allclose(
        ratio_from(DurationEffect("mood", 30), people, None), [1, np.exp(-1)], rtol=1e-5
    )


def test_a_copy_under_another_name_reads_its_own_history():
    model = SHIFT.add("anxiety", SHIFT.part("depression"))
    assert model.dependence().sources["anxiety"] == {"anxiety", "violence"}
    assert model.parameters()["anxiety.onset.past.rr"].meaning == "ratio while anxiety.ever holds"
    again = model.add("worry", model.part("anxiety")).add("condoms.past", SHIFT.part("depression.onset.past"))
    assert again.dependence().sources["worry"] == {"worry", "violence"}
    assert (
        isinstance(again.part("condoms.past"), StateEffect)
        and again.part("condoms.past").state == "depression.ever"
    )
