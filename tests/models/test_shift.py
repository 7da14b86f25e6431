import jax
import numpy as np
from scipy import stats

import jaxsim
from jaxsim.engine import Exposure, Rate, StateEffect, loop
from jaxsim.execution.runner import Job, Runner, checked

SHIFT = jaxsim.model("shift")
SMALL = {"size": 1000, "burn_in": 10, "years": 4}
CONSTANT = {"*.rr": 1, "*.cv": 0, "*.age.values": 1, "*.duration.days": np.inf, "*.mortality.values": 0}


def agrees(values, expected):
    values = np.asarray(values, float)
    error = values.std(ddof=1) / np.sqrt(len(values))
    return abs(values.mean() - expected) < stats.t.isf(2e-4, len(values) - 1) * error < 0.1 * expected


def test_constant_rates_give_the_closed_forms():
    rates = {"depression.onset.rate.mean": 0.05, "depression.recovery.rate.mean": 0.2}
    rates |= {"*.formation.rate.mean": 1, "*.dissolution.rate.mean": 4, "*.max_partners.mean": 1000}
    results = jaxsim.run(SHIFT.set(CONSTANT | rates), size=1000, burn_in=49, years=1, replicates=48).isel(
        year=0, group=0
    )
    exposed, up, down = np.arange(52 * 50), -np.expm1(-0.05 / 52), -np.expm1(-0.2 / 52)
    expected = {
        "violence.lifetime": exposed.mean() / 52,
        "violence.past_year": np.mean(-np.expm1(-np.minimum(exposed, 52) / 52)),
        "violence.incidence": 1,
        "depression.ever": np.mean(1 - (1 - up) ** exposed),
        "depression.current": np.mean(up / (up + down) * (1 - (1 - up - down) ** exposed)),
        "depression.recovery.incidence": 52 * down,
        "partnerships.dissolution.incidence": -52 * np.expm1(-4 / 52),
        "sex.condom_share": 0.5,
    }
    for name, value in expected.items():
        assert agrees(results[name].sel(age="all"), value), name
    assert (results["population"].sel(age="all") == 1000).all()
    # A partnership also ends when the partner turns 60, which takes 40 years from the mean debut.
    partners, adults = (
        (1 / 52) / (1 - np.exp(-4 / 52) * (1 - 1 / (40 * 52))),
        results.sel(age=["30-39", "40-49"]).mean("age"),
    )
    assert agrees(adults["partners.current"], partners)
    assert agrees(adults["sex.acts"], 100 * partners)


def test_mortality_gives_stationary_ages_from_the_start():
    model = SHIFT.set({"population.mortality.values": 0.006})
    results = jaxsim.run(model, size=1000, burn_in=0, years=30, replicates=16).isel(group=0)
    shares = np.diff(-np.exp(-0.006 * np.arange(0, 51, 10))) / -np.expm1(-0.3)
    for year in (1, 30):
        for band, share in zip(results["age"].values, [1, *shares], strict=True):
            assert agrees(results["population"].sel(year=year, age=band), 1000 * share)
    assert agrees(results["population.mortality.incidence"].sel(age="all").mean("year"), 0.006)


def test_results_do_not_depend_on_capacity_or_batching():
    scenario = jaxsim.Scenario.of(SHIFT, **SMALL, replicates=3)
    jobs = [Job(SHIFT, replicate) for replicate in range(3)]
    usual = np.array([each.values for each in checked(Runner(scenario).map(jobs, 3))])
    cramped = Runner(scenario, batch_size=3)
    cramped.grown.insert(0, loop.make_plan(scenario, capacity={"pairs": 16}))
    np.testing.assert_array_equal([each.values for each in checked(cramped.map(jobs, 3))], usual)
    roomy = {"cohort": 40, "pairs": 700, "requests": 500}
    found = jaxsim.simulate(SHIFT, jax.random.fold_in(jax.random.key(0), 2), **SMALL, capacity=roomy)
    np.testing.assert_array_equal([found.outputs[name] for name in SHIFT.outputs()], usual[2])


def test_paired_runs_differ_only_where_they_must():
    others = {
        "null": SHIFT.intervene(1, scale={"violence.rate.mean": 1}),
        "less": SHIFT.intervene(2, scale={"violence.rate.mean": 0.9}),
        "condoms": SHIFT.intervene(0, set={"condoms.probability.mean": 0.8}),
    }
    results = jaxsim.compare(SHIFT, others, size=1000, burn_in=30, years=10, replicates=16)
    base, less, condoms = (results.sel(scenario=label, drop=True) for label in ("base", "less", "condoms"))
    assert results.sel(scenario="null", drop=True).equals(base)
    assert less.sel(year=[1, 2]).equals(base.sel(year=[1, 2])) and not less.sel(year=3).equals(
        base.sel(year=3)
    )
    assert {name for name in base if not condoms[name].equals(base[name])} == {
        "sex.condomless_acts",
        "sex.condomless_acts_past_year",
        "sex.condom_share",
    }
    before, after = (each["depression.current"].sel(year=10, age="all") for each in (base, less))
    assert before.var() + after.var() > 10 * (after - before).var() > 0


def test_an_effect_of_the_past_year_looks_back_52_weeks():
    """Violence comes at a steady rate, and triples the rate of a second exposure for a year."""
    second = Exposure(Rate(1), recent=StateEffect("violence.past_year", 3))
    model = SHIFT.set({"violence.rate.mean": 0.7, "violence.rate.cv": 0}).add("second", second)
    settings = {"size": 1000, "burn_in": 1, "years": 2, "replicates": 32, "outputs": ["second.incidence"]}
    found = jaxsim.run(model, **settings)["second.incidence"].sel(age="30-39").mean(["year", "group"])
    error = found.std(ddof=1) / np.sqrt(32)
    assert abs(found.mean() - (1 - 2 * np.expm1(-0.7))) < 4 * error < 0.12  # since 1 January would give 1.55
