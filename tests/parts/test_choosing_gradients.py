"""What `auto` takes, and what a run may damp, as they follow from the parts."""

import jax
import pytest

import jaxsim
from jaxsim.analysis import derivatives
from jaxsim.engine import Effect, Hazard, Parameter, Rate, StateEffect
from jaxsim.parts import AgeMixing, Partnerships

SHIFT, HIV, BARS = map(jaxsim.model, ("shift", "shift-hiv", "bars"))
TWO = HIV.add("main", Partnerships(Hazard(Rate(0.5)), Hazard(Rate(0.4)), 1, mixing=AgeMixing(3)))
COUNTING = SHIFT.add("drinking.onset.acts", StateEffect("sex.acts", 1.01))
RATIO = "odds_ratio(depression.current ~ violence.past_year)"
START, PREVALENCE = "interventions.0.start", "hiv.prevalence"


class Older(Effect):
    age: Parameter

    def __call__(self, people, draw):
        return 1.0 + (people["age"] > self.age.value)


@pytest.mark.parametrize(
    ("model", "parameter", "output", "scored"),
    [
        (HIV, "violence.rate.mean", "hiv.incidence", True),
        (HIV, "hiv.stages.chronic_days", PREVALENCE, True),
        (HIV, "hiv.stages.chronic_days", "hiv.deaths_from_hiv", False),
        (HIV, "hiv.art.adherence.window_days", PREVALENCE, False),
        (HIV, "hiv.entry_prevalence", PREVALENCE, False),
        (HIV.set({"hiv.viral_load.shape": "stepped"}), "hiv.stages.acute_days", PREVALENCE, False),
        (SHIFT, "partnerships.formation.rate.mean", "partners.current", True),
        (SHIFT, "partnerships.formation.rate.mean", "partners.lifetime", False),
        (SHIFT, "violence.rate.mean", RATIO, False),
        (SHIFT, "depression.onset.rate.mean", RATIO, True),
        (SHIFT, "sex.rate.mean", "odds_ratio(drinking.current ~ sex.acts_past_year >= 50)", False),
        (COUNTING, "sex.rate.mean", "drinking.current", False),
        (SHIFT.set({"*.shape": "step"}), "condoms.recent_violence.days", "sex.condom_share", True),
        (
            SHIFT.set({"*.shape": "step", "*.rr": 0}),
            "condoms.recent_violence.days",
            "sex.condom_share",
            False,
        ),
        (
            SHIFT.add("violence.older", Older(Parameter(30, "years", "[0, 60]", "age"))),
            "violence.older.age",
            "violence.past_year",
            False,
        ),
        (TWO, "main.formation.rate.mean", PREVALENCE, True),
        (TWO, "main.formation.rate.mean", "main.age_gap_years", False),
        (TWO, "main.mixing.gap_years", PREVALENCE, False),
        (HIV.intervene(2, scale={"violence.rate.mean": 0.5}), START, PREVALENCE, True),
        (HIV.intervene(2, scale={"violence.rate.mean": 0}), START, PREVALENCE, False),
        (HIV.intervene(2, set={"hiv.prep.coverage": 0.5}), START, PREVALENCE, False),
        (HIV.intervene(2, ramp=1, set={"hiv.prep.coverage": 0.5}), START, PREVALENCE, True),
        (
            HIV.intervene(2, scale={"hiv.prep.adherence.shares.3": 2}),
            "hiv.prep.adherence.shares.0",
            PREVALENCE,
            False,
        ),
        (BARS, "networks.main.formation_rr", PREVALENCE, True),
        (BARS, "networks.main.degree.mean", PREVALENCE, False),
        (jaxsim.load("bars-prep-degree").model, "hiv.transmission.per_act", PREVALENCE, False),
        (jaxsim.model("mac"), "sti.recovery", PREVALENCE, False),
    ],
)
def test_auto_takes_scores_only_where_they_are_sound_and_quiet(model, parameter, output, scored):
    name = derivatives.scalars(model, [parameter])[0]
    assert derivatives.choose(model, name, output, "auto") == ("score" if scored else "finite-difference")


@pytest.mark.parametrize(
    ("model", "output", "fading", "averaged"),
    [
        (TWO, PREVALENCE, {"main", "partnerships"}, {"violence"}),
        (
            TWO.add("violence.partnered", StateEffect("main.any", 2)),
            PREVALENCE,
            {"partnerships"},
            {"violence"},
        ),
        (HIV.add("condoms.many", StateEffect("partners.lifetime", 1)), PREVALENCE, set(), {"violence"}),
        (HIV.add("condoms.hurt", StateEffect("violence.ever", 0.5)), PREVALENCE, {"partnerships"}, set()),
        (HIV, RATIO, {"partnerships"}, set()),
    ],
)
def test_only_scores_that_nothing_needs_whole_are_damped(model, output, fading, averaged):
    needs = model.needs([output])
    assert (set(needs.fading), set(needs.averaged)) == (fading, averaged)


def test_a_date_is_doubted_if_its_change_is_unseen_or_large_on_a_logarithmic_scale():
    def trusted(values, ramp=0.0):
        model = jaxsim.model("shift-hiv").intervene(1.5, set=values, ramp=ramp)
        return model.differentiable("interventions.0.start", "hiv.prevalence")

    seen = []
    for ramp in (0.0, 1.0):
        jax.eval_shape(lambda size, r=ramp: seen.append(trusted({"hiv.prep.coverage": size}, r)), 0.9)
    assert seen == [False, True]
    assert trusted({"hiv.viral_load.set_point": 4.3}) and not trusted({"hiv.viral_load.set_point": 6})
