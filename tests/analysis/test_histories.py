"""Histories hold every event: those that people begin with, and those that share a step."""

from typing import ClassVar

import numpy as np
import pytest

import jaxsim
from jaxsim.analysis.studies import histories
from jaxsim.engine import Defaults, Exposure, Rate, Strata
from jaxsim.engine.declarations.census import History
from jaxsim.engine.queries.answers import ended
from jaxsim.execution import machine
from jaxsim.parts import Assembly, Population

pytestmark = pytest.mark.filterwarnings("ignore::jaxsim.ResultWarning")


def test_repeats_in_the_step_of_a_first_event_count_and_both_rates_are_the_true_one():
    rate, steps, people = 6.0, 13, 20_000
    new = np.random.default_rng(0).poisson(rate / steps, (steps, people))
    counts = np.vstack([np.zeros(people), new.cumsum(axis=0)])
    year = {"harm.count": counts, ended("harm"): counts, "age": 0 * counts, "group": 0 * counts}
    ledger = histories.Ledger("harm", History("harms", "harms", ("harm",)), Strata((0, 100)))
    ledger.add(year | {"step": np.arange(steps + 1)[:, None]}, 0, np.full(people, np.inf))
    table = histories.rates("harm", ledger.totals, ledger.strata, steps).query("age == 'all'")
    assert table["events"].sum() == len(ledger.events()) == new.sum()
    assert table["person_years"].sum() == pytest.approx(people)
    assert (abs(table["rate"] - rate) < 3.5 * rate / np.sqrt(table["events"])).all()


class Inherited(Exposure):
    """Everybody enters with two exposures."""

    def enter(self, name, identity, context):
        columns = super().enter(name, identity, context)
        return columns | {f"{name}.lifetime": columns[f"{name}.lifetime"] + 2}


class Exposed(Assembly):
    population: Population
    harm: Exposure

    name: ClassVar = "exposed"
    description: ClassVar = "One exposure"
    defaults: ClassVar = Defaults(size=1000, burn_in=0, years=3, replicates=1)


QUESTIONS = {
    "ever": "harm.count",
    "lifetime": "harm.lifetime",
    "past_year": "harm.count(days=364)",
    "past_decade": "harm.count(days=3640)",
    "young": "harm.count(before_age=60)",
    "since": "harm.days_since",
}


def study(rate, **options):
    model = Exposed(jaxsim.model("shift").population, Inherited(Rate(rate))).with_step_days(28)
    options |= {"outputs": ["age < 11", "age < 13"]}
    return jaxsim.study(model, sample=2000, questions=QUESTIONS, events=["harm"], **options)


def test_what_people_enter_with_is_in_their_history_from_their_entry():
    found = study(0, enrolment_year=3)
    visits, means = found.visits, found.results.sel(age="all", group="all", replicate=0)
    assert (visits[["ever", "lifetime", "young"]] == 2).all(axis=None)
    assert (found.events.groupby("id").size() == 2).all() and not found.rates["events"].any()
    # People enter at 10. The first people's exposures came before any recall period.
    years_run, years_here = visits["visit"] + 2, (visits["age"] - 10).round(3)
    clear = ~years_here.isin([0, 1, 2, 3])
    assert ((visits["past_year"] == 2 * (years_here < 1))[clear]).all() and (years_here < 1).sum() > 20
    assert ((visits["past_decade"] == 2 * (years_here < years_run))[clear]).all()
    since = np.where(years_here < years_run, 364 * years_here + 28, 364 * years_run)  # from the step's start
    np.testing.assert_allclose(visits["since"], since, atol=0.5)
    np.testing.assert_allclose([means[QUESTIONS["ever"]], means[QUESTIONS["young"]]], 2, rtol=1e-6)
    np.testing.assert_allclose(means[QUESTIONS["past_year"]], 2 * means["age < 11"], rtol=1e-6)
    assert float(means[QUESTIONS["past_decade"]][-1]) == pytest.approx(2 * float(means["age < 13"][-1]))


def test_a_studys_rates_have_as_many_events_as_its_follow_up():
    found = study(5, enrolment_year=3)
    assert found.rates.query("age == 'all'")["events"].sum() == (found.events["start_day"] > 0).sum() > 4000


def test_events_that_would_not_fit_are_refused_before_they_are_recorded(tmp_path, monkeypatch):
    count = len(study(20, enrolment_year=3).events)
    monkeypatch.setattr(histories.Ledger, "add", lambda *_: pytest.fail("events were recorded"))
    monkeypatch.setattr(machine.shutil, "disk_usage", lambda _: type("Usage", (), {"free": 10**8}))
    with pytest.raises(jaxsim.InputError, match=r"About [\d,]+ events would need .* of disk") as refusal:
        study(20, enrolment_year=3, replicates=100, out=tmp_path)
    assert int(str(refusal.value).split()[1].replace(",", "")) == pytest.approx(100 * count, rel=0.1)


@pytest.mark.parametrize("name", ["bars", pytest.param("shift-hiv", marks=pytest.mark.long)])
def test_people_who_start_infected_or_diagnosed_have_that_in_their_history(name, unoptimised):
    model = jaxsim.model(name).set({"hiv.initial_prevalence": 0.3, "hiv.entry_prevalence": 0.2})
    pairs = {
        "hiv.diagnosis.count >= 1 | hiv.prevalence": "hiv.diagnosed",
        "hiv.onset.count": "hiv.prevalence",
        "hiv.count": "hiv.prevalence",
    }
    recent = "hiv.diagnosis.count(days=365)"
    outputs = [*pairs, *pairs.values(), recent, "hiv.diagnoses", "population"]
    found = jaxsim.run(model, size=500, burn_in=0, years=2, replicates=1, outputs=outputs).sel(age="all")
    for history, state in pairs.items():
        np.testing.assert_allclose(found[history], found[state], rtol=1e-6)
    assert (found[recent] > 0).all() and (
        found[recent] * found["population"] < found["hiv.diagnoses"] + 0.1
    ).all()
