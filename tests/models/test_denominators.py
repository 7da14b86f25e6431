"""Surveys, ratios and deaths count the people whom their names say."""

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import Table2x2

import jaxsim
from jaxsim.analysis import surveys
from tests.models.steerable import SETTINGS, assert_mean, overall, quietly, run, steered

CHANGES = {
    "shift": {"violence.rate.mean": 3, "sex.rate.mean": 30},
    "shift-hiv": {"hiv.viral_load.suppression_days": 200, "hiv.prep.coverage": 0.5},
    "bars": {"hiv.testing.rr": 3, "hiv.viral_load.suppression_days": 200},
}
# Rates over everybody's time in the year. Their survey columns are those of the outputs `*_past_year`.
RECALLED = {name: f"{name}_past_year" for name in ("sex.acts", "sex.condomless_acts")}


def test_only_these_models_have_surveys():
    surveyed = {
        name for name in SETTINGS if any(o.person_level for o in jaxsim.model(name).outputs().values())
    }
    assert surveyed == CHANGES.keys() | {"mac"}  # of agents


@pytest.mark.parametrize("intervened", [False, True])
@pytest.mark.parametrize("name", CHANGES)
def test_a_surveys_mean_is_the_output_in_every_band(name, intervened):
    model = steered(name, CHANGES[name] if intervened else {}, aimed=1 + intervened)
    results, people = run(model).isel(replicate=0, year=-1, group=0), quietly(jaxsim.survey, model)
    columns = [output for output, each in model.outputs().items() if each.person_level]
    assert list(people)[3:] == columns
    for band in results["age"].values.tolist():
        youngest, oldest = (0, 200) if band == "all" else map(int, band.split("-"))
        means = people.query(f"{youngest} <= age < {oldest + 1}")[columns].mean()
        expected = [results[RECALLED.get(column, column)].sel(age=band) for column in columns]
        np.testing.assert_allclose(means, expected, rtol=1e-5, err_msg=band)


def test_a_surveys_tables_count_suppression_among_people_with_hiv():
    model = steered("shift-hiv", base={"hiv.initial_prevalence": 0.4})
    people = quietly(jaxsim.survey, model)
    tables, infected = surveys.standard_tables(people), people[people["hiv.prevalence"] == 1]
    row = tables["prevalence.csv"].query("outcome == 'hiv.suppressed' and age == 'all'").iloc[0]
    assert row["n"] == len(infected) < len(people) / 2
    assert row["prevalence"] == pytest.approx(overall(run(model), "hiv.suppressed")[0, -1])

    crude = tables["associations.csv"].query("adjustment == 'crude'").set_index("association")["estimate"]
    expected = Table2x2(pd.crosstab(infected["hiv.suppressed"], infected["drinking.current"])).oddsratio
    assert crude["odds_ratio(hiv.suppressed ~ drinking.current)"] == pytest.approx(expected)
    assert crude["odds_ratio(drinking.current ~ hiv.suppressed)"] == pytest.approx(expected)
    assert "odds_ratio(hiv.on_prep ~ hiv.on_art)" not in crude  # no person answers both


@pytest.mark.parametrize(
    ("name", "mortality"),
    [
        ("shift-hiv", ["population.mortality.values"]),
        ("bars", ["population.mortality"]),
        ("hallett", ["population.mortality.female.values", "population.mortality.male.values"]),
    ],
)
def test_deaths_with_hiv_are_those_from_it_and_from_other_causes(name, mortality):
    base = {} if name == "hallett" else {"hiv.initial_prevalence": 0.5, "hiv.stages.chronic_days": 700}
    none, many = (run(steered(name, dict.fromkeys(mortality, rate), base)) for rate in (0, 0.3))
    for results, rate in ((none, 0), (many, 0.3)):
        of_hiv, with_hiv = (overall(results, f"hiv.deaths_{word}_hiv")[0, -1] for word in ("from", "with"))
        expected = rate * overall(results, "hiv.population")[0, -1]
        assert of_hiv == overall(results, "hiv.deaths")[0, -1] > 0
        assert 0.7 * expected <= with_hiv - of_hiv <= 2 * expected  # more were alive early in the year


def test_macs_deaths_with_hiv_include_other_causes():
    results = run(steered("mac", {"hiv.progression.mortality": 0}, {"hiv.progression.lifespan_months": 30}))
    assert overall(results, "hiv.deaths_from_hiv").sum() == 0 < overall(results, "hiv.deaths_with_hiv").sum()
    assert results["hiv.deaths"].equals(results["hiv.deaths_with_hiv"])
    results = run(steered("mac", {"hiv.progression.mortality": 0.1}), replicates=12)
    with_hiv = overall(results, "hiv.population").mean(1)
    assert_mean(overall(results, "hiv.deaths_from_hiv")[:, 1] / with_hiv, 0.1, caught=0.03)
