"""An intervention on any parameter is refused with a reason, acts on the living, or is listed here."""

import fnmatch

import numpy as np
import pytest

import jaxsim
from jaxsim.execution import stepping
from jaxsim.models import MODELS
from tests.models.steerable import refusals, run, steered

# Nobody in these bands entered during the run. In bars nobody enters at all.
LIVING = {
    "shift": ["20-29", "30-39", "40-49", "50-59"],
    "shift-hiv": ["20-29", "30-39", "40-49", "50-59"],
    "bars": ["all"],
    "hallett": ["15+"],
    "mac": ["25-29", "30-34", "35-39", "40-44", "45-64"],
}
# What is rare by default is made common, so that a small run sees it.
COMMON = {
    "hiv.initial_prevalence": 0.5,
    "hiv.cd4.mortality_rr": [100, 50, 20, 1],
    "hiv.art.adherence.shares": 1,
    "hiv.cd4.root_at_infection": 10,
    "hiv.external.rate": 0.1,
}
BASE = {
    "shift": {"*.onset.rate.mean": 0.1},
    "shift-hiv": COMMON
    | {"*.onset.rate.mean": 0.1, "hiv.prep.coverage": 0.5, "hiv.transmission.per_act": 0.03}
    | {"hiv.stages.chronic_days": 700},
    "bars": COMMON | {"population.entry_rate": 0},
}
# Why a parameter can't act under the defaults, and other values under which it does, if there are any.
IDLE = {
    "shift-hiv": {
        f"hiv.*.{effect}.{scale}": ("its ratio is 1", {f"hiv.*.{effect}.rr": 0.1})
        for effect, scale in (("recent_violence", "days"), ("total_violence", "count"))
    },
    "bars": {
        "hiv.viral_load.rebound_days": ("the stepped viral load jumps back at once", None),
        "hiv.testing.younger.*": ("men draw these habits on entering; it warns", None),
        "prep_scale_up.years": ("no strategy runs", None),
        "prep_scale_up.top_share": ("no strategy runs", {"prep_scale_up.increment.degree": 0.3}),
    },
    "hallett": {
        "population.fertility.values": ("it makes new people", None),
        "trends.fertility.values": ("it makes new people", None),
        "partnerships.near_peer_share": ("nobody seeks peers; it warns", {"partnerships.peer_share": 0.5}),
        "art.[lmi]*": ("nobody is on ART", {"art.coverage.values": 0.3}),
        "hiv.transmission.mother_to_child": ("it acts on the newborn", None),
        "partnerships.recouping.share": ("nobody delays sex", {"partnerships.female.delay_years": 2}),
        "partnerships.recouping.years": (
            "nobody delays sex",
            {"partnerships.female.delay_years": 2, "partnerships.recouping.share": 1},
        ),
    },
}


def trials(model, name):
    """Values far from the default, the boldest first."""
    value, valid = np.asarray(model.get(name), float), model.parameters()[name].valid
    first = np.arange(value.size).reshape(value.shape) % value.shape[-1] == 0 if value.ndim else True
    ends = [np.full_like(value, end) for end in (valid.upper, valid.lower) if np.isfinite(end)]
    scaled = [value * factor for factor in (100, 0.01, 10, 4, 2, 1.2, 0.1, 0.5, 0.8)]
    uneven = [value + 100 * first] if model.parameters()[name].relative else []
    return [each for each in uneven or scaled + ends + [value + 1] if not np.array_equal(each, value)]


def acts(name, parameter, base, living):
    tried = 0
    for value in trials(jaxsim.model(name).set(base), parameter):
        try:
            changed = living(base, {parameter: value})
        except (jaxsim.InputError, jaxsim.SimulationError):
            continue
        if not np.allclose(changed, living(base), rtol=1e-4, atol=0, equal_nan=True):
            return True
        if (tried := tried + 1) == 3:
            break
    assert tried, f"No valid value was found for {parameter}."
    return False


@pytest.mark.parametrize("name", MODELS)
def test_every_intervention_acts_or_says_why_not(name, monkeypatch):
    monkeypatch.setattr(stepping, "_MOST_ROWS", 0)  # a milder value is quicker than compiling a larger table
    base, done, wrong = BASE.get(name, {}), {}, []

    def living(base, changes=None):
        if (key := repr((base, changes))) not in done:
            done[key] = run(steered(name, changes, base)).sel(age=LIVING[name]).to_dataarray().values
        return done[key]

    shared = refusals("shift") if name == "shift-hiv" else {}  # those parts are the very same
    for parameter, reason in refusals(name).items():
        if parameter in shared:
            continue
        listed = [why for pattern, why in IDLE.get(name, {}).items() if fnmatch.fnmatch(parameter, pattern)]
        if reason:
            assert len(reason.partition("can't change mid-run: ")[2]) > 10, reason
        elif acts(name, parameter, base, living) == bool(listed) or any(
            values and not acts(name, parameter, base | values, living) for _, values in listed
        ):
            wrong.append(parameter)
    assert not wrong, " ".join(wrong)
