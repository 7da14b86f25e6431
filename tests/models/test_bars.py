"""BARS as a whole. Every run here has one structure and size, so that it compiles once."""

import jax
import numpy as np
import pytest

import jaxsim
from jaxsim.engine import loop
from jaxsim.engine.declarations.parameters import replaced
from jaxsim.execution import programs

SIZE = 1500
# Another city: every target differs from Houston's, and partners are close in age.
TARGETS = {
    "main": {"mean": 0.45, "two_to_one": 0.15, "three_plus_share": 0.01, "days": 1200, "gap": 3.0},
    "casual": {"mean": 0.3, "two_to_one": 0.25, "three_plus_share": 0.008, "days": 300, "gap": 4.2},
}
VALUES = {"networks.age_mixing": True, "networks.exit_correction": "exact"}
for kind, target in TARGETS.items():
    VALUES |= {f"networks.{kind}.degree.{name}": target[name] for name in list(target)[:3]}
    VALUES |= {
        f"networks.{kind}.duration_days": target["days"],
        f"networks.{kind}.age_gap_years": target["gap"],
    }
HOUSTON = jaxsim.model("bars")
CITY = HOUSTON.set(VALUES)
SETTINGS = {"size": SIZE, "burn_in": 0, "years": 2, "replicates": 4}


def overall(results, name):
    return results[name].sel(age="all", group="all").values


def assert_mean(samples, expected):
    """`samples` has an independent value per replicate."""
    assert abs(samples.mean() - expected) < 4 * samples.std(ddof=1) / np.sqrt(len(samples))


@pytest.fixture(scope="module")
def uninfected():
    """The population falls to 70 % of its first size, as few men enter."""
    values = {"hiv.*_prevalence": 0, "hiv.external.rate": 0, "population.entry_rate": 0.044}
    return jaxsim.run(CITY.set(values), size=SIZE, burn_in=16, years=8, replicates=6)


@pytest.mark.parametrize("kind", TARGETS)
def test_the_networks_hold_their_targets_as_the_population_changes(uninfected, kind):
    target = TARGETS[kind]

    def mean(name):
        return overall(uninfected, name.replace("*", kind)).mean(1)

    assert overall(uninfected, "population").max() < 0.8 * SIZE
    assert_mean(mean("partners.*.current"), target["mean"])
    assert_mean(mean("partners.*.two") / mean("partners.*.one"), target["two_to_one"])
    assert_mean(mean("partners.*.three_plus"), target["three_plus_share"])
    assert_mean(mean("partnerships.*.duration_days"), target["days"])
    assert_mean(mean("partnerships.*.age_gap_years"), target["gap"])


def test_entries_are_poisson_and_the_population_is_what_they_sustain(uninfected):
    entries = overall(uninfected, "population.entries").ravel()
    assert_mean(entries, 0.044 * SIZE)
    assert_mean((entries - 0.044 * SIZE) ** 2, 0.044 * SIZE)
    age = np.arange(18, 34, 0.01)
    survival = np.exp(-np.cumsum(np.select([age < 20, age < 25], [0.000966, 0.001896], 0.001976)) * 0.01)
    assert_mean(overall(uninfected, "population").mean(1), 0.044 * SIZE * survival.sum() * 0.01)
    assert overall(uninfected, "hiv.prevalence").max() == 0


@pytest.mark.parametrize(
    ("age", "never", "shares"),
    [
        ("18-25", 0.054, (0.5042, 0.2269, 0.1597, 0.0672, 0.0084, 0.0084, 0.0252)),
        ("26-33", 0.027, (0.3571, 0.3571, 0.1143, 0.1, 0.0143, 0.0286, 0.0286)),
    ],
)
def test_testing_habits_are_those_of_the_age_group(uninfected, age, never, shares):
    expected = (1 - never) * np.dot(shares, [1.5, 3.5, 5.5, 7.5, 9.5, 11.5, 14.5]) / 2
    assert_mean(uninfected["hiv.tests_per_year"].sel(age=age, group="all").values.mean(1), expected)


def test_prep_uptake_balances_stopping_and_ageing(uninfected):
    younger = 0.2 * (1 - 200 / 2920 * (1 - np.exp(-2920 / 200)))
    assert_mean(uninfected["hiv.on_prep"].sel(age="18-25", group="all").values.mean(1), younger)
    assert_mean(overall(uninfected, "hiv.prep_episode_days").mean(1), 200)


def test_compare_and_sweep():
    name = "hiv.transmission.per_act"
    both = jaxsim.compare(CITY, {"safe": CITY.set({name: 0})}, **SETTINGS)
    base, safe = overall(both, "hiv.network_infections")
    assert base.min() > 0 == safe.max()
    assert_mean(overall(both, "hiv.incidence")[1].ravel(), 0.01134)
    swept = jaxsim.sweep(CITY, grid={name: [0.00092, 0]}, **SETTINGS)
    np.testing.assert_array_equal(overall(swept, "hiv.network_infections"), [base, safe])


def test_scores_agree_with_differences():
    pairs = {
        "hiv.transmission.per_act": "hiv.prevalence",
        "networks.casual.formation_rr": "partners.current",
        "hiv.prep.coverage": "hiv.on_prep",
    }
    settings = SETTINGS | {"replicates": 32}
    houston = jaxsim.model("bars")
    scores = jaxsim.sensitivity(houston, list(pairs), **settings | {"outputs": list(pairs.values())})
    reference = jaxsim.sensitivity(
        houston, list(pairs), method="finite-difference", step=0.4, seed=1, **settings
    )
    for name, output in pairs.items():
        found, truth = (
            each[(each["parameter"] == name) & (each["output"] == output) & (each["age"] == "all")].iloc[-1]
            for each in (scores, reference)
        )
        error = np.hypot(found["se"], truth["se"])
        assert found["method"] == "score"
        assert abs(found["derivative"] - truth["derivative"]) < 3.5 * error < 0.4 * truth["derivative"]


@pytest.fixture(scope="module")
def days():
    """A year and a half of single steps, under an intervention that uses every strategy."""
    harsh = {"hiv.entry_prevalence": 0.3, "hiv.initial_prevalence": 0.4, "population.mortality": 0.05}
    changes = {"prep_scale_up.increment.*": 0.1, "hiv.art.adherence.shares": [1, 0, 0, 0]}
    model = HOUSTON.set(harsh | {"prep_scale_up.centrality_refresh_days": 30}).intervene(0.5, set=changes)
    plan = loop.make_plan(jaxsim.Scenario.of(HOUSTON, **SETTINGS))
    run = loop.Run(loop.single_precision(model.prepare()), np.array([1, 2], np.uint32), np.int32(0))

    def step(plan, state, number):
        context = loop.context_at(plan, run, number)
        acting = loop._acting(run.model, state, context)
        state = jax.lax.cond(number % 365 == 0, lambda: acting.start_year(state, context), lambda: state)
        state, flows = acting.step(state, context)
        stocks = acting.observe(state, loop.context_at(plan, run, number + 1))
        return state, {name: total.sum() for name, total in (flows | stocks).items()}

    quick = {"xla_backend_optimization_level": 0}
    # The other tests have compiled this start already.
    bare = programs.Batch([run._replace(model=replaced(run.model, interventions=()))], jax.devices()[0])
    first = bare.program(programs.begin, plan)(None, 0)
    walk = jax.jit(
        lambda plan, state: jax.lax.scan(
            lambda *both: step(plan, *both), state, np.arange(550, dtype=np.int32)
        ),
        static_argnums=0,
        compiler_options=quick,
    )
    last, totals = jax.tree.map(np.asarray, walk(plan, first))
    assert all(last.demand[table] <= rows for table, rows in plan.capacity)
    return first, last, totals


def test_men_and_infections_balance_at_every_step(days):
    totals = {name: each[1:] for name, each in days[2].items()}
    left = totals["population.deaths"] + totals["population.aged_out"]
    np.testing.assert_array_equal(np.diff(days[2]["population"]), totals["population.entries"] - left)
    gained = totals["hiv.new_infections"] + totals["hiv.entries"]
    np.testing.assert_array_equal(np.diff(days[2]["hiv.prevalence"]), gained - totals["hiv.exits"])
    assert all(totals[name].sum() > 5 for name in ("hiv.deaths", "hiv.entries", "hiv.network_infections"))
    cascade = [totals[f"hiv.{name}"] for name in ("suppressed", "on_art", "diagnosed", "prevalence")]
    assert (np.diff(cascade, axis=0) >= 0).all()


def test_ties_join_two_living_men_once(days):
    _, last, totals = days
    rows = last.tables["ties"].rows
    first, second = rows.first[rows.open], rows.second[rows.open]
    assert (first < second).all() and (first % 2 == second % 2).all()
    assert len(set(zip(first, second, strict=True))) == len(first) == totals["partners.current"][-1] / 2
    assert last.people["alive"][np.r_[first, second] // 2].all()


def test_an_intervention_on_classes_reaches_only_those_who_draw_afterwards(days):
    first, last, totals = days
    kind, alive = last.people["hiv.art.adherence_class"], last.people["alive"] > 0
    recent = (last.people["hiv.art.ever"] > 0) & (last.people["hiv.art.days_since_first"] < 360) & alive
    assert recent.sum() > 20 and (kind[recent] == 0).all()
    kept = (np.asarray(first.people["hiv.art.ever"]) > 0) & alive & (last.people["id"] == first.people["id"])
    np.testing.assert_array_equal(kind[kept], np.asarray(first.people["hiv.art.adherence_class"])[kept])
    coverage = totals["hiv.on_prep"] / totals["hiv.negative"]
    assert coverage[180] < 0.25 and coverage[-1] > 0.4


@pytest.mark.parametrize("name", ["paper", "dense", "medicaid-1", "medicaid-3", "prep-eigenvector"])
def test_shipped_scenarios_can_be_fitted(name):
    networks = jaxsim.load(f"bars-{name}").model.prepare().networks
    assert networks.main.coefficients(10_000)["persistence"] == pytest.approx(7.280, abs=1e-3)
    assert networks.casual.coefficients(10_000)["persistence"] == pytest.approx(6.101, abs=1e-3)
