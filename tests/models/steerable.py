"""Each model under an idle intervention on all that can change, so that one program serves every test."""

import functools
import warnings

import numpy as np

import jaxsim
from jaxsim.engine.declarations import naming

SETTINGS = {
    "shift": {"size": 1000, "burn_in": 5, "years": 2},
    "shift-hiv": {"size": 1000, "burn_in": 5, "years": 2},
    "bars": {"size": 1500, "burn_in": 1, "years": 1},
    "hallett": {"burn_in": 0, "years": 14},
    "mac": {"size": 300, "burn_in": 1, "years": 2},
}
# One parameter of each model gets an aimed intervention too.
AIMED = {
    "shift": ("violence.rate.mean", (20, 30)),
    "shift-hiv": ("hiv.prep.coverage", (20, 30)),
    "bars": ("hiv.prep.coverage", (18, 22)),
    "hallett": ("hiv.susceptibility.rr", (15, 25)),
    "mac": ("hiv.transmission.susceptibility", (18, 30)),
}


@functools.cache
def refusals(name):
    """Each parameter's reason to refuse an intervention, or nothing."""
    model, reasons = jaxsim.model(name), {}
    for parameter in model.parameters():
        try:
            model.intervene(0, set={parameter: model.get(parameter)})
            reasons[parameter] = ""
        except jaxsim.InputError as error:
            reasons[parameter] = str(error)
    return reasons


@functools.cache
def _idle(name):
    model, (aimed, ages) = jaxsim.model(name), AIMED[name]
    start = 12 * (name == "hallett")  # its epidemic is seeded when the burn-in ends
    same = {parameter: model.get(parameter) for parameter, reason in refusals(name).items() if not reason}
    return model.intervene(start, set=same).intervene(start, scale={aimed: 1}, ages=ages)


def steered(name, changes=None, base=None, aimed=1):
    """`base` holds throughout, `changes` act from the intervention on, and `aimed` scales the aimed one."""
    base = naming.expand(jaxsim.model(name).parameters(), base or {})
    acting = {key: value for key, value in base.items() if not refusals(name)[key]} | (changes or {})
    sizes = {f"interventions.0.set.{key}": value for key, value in acting.items()}
    return _idle(name).set(base | sizes | {f"interventions.1.scale.{AIMED[name][0]}": aimed})


def quietly(function, model, **settings):
    """The idle intervention draws every caution that there is."""
    with warnings.catch_warnings(action="ignore", category=jaxsim.ResultWarning):
        return function(model, **SETTINGS[model.name] | {"replicates": 1} | settings)


def run(model, **settings):
    return quietly(jaxsim.run, model, **settings)


def overall(results, output, age="all"):
    """By replicate and year."""
    return results[output].sel(age=age, group="all").values.astype(float)


def assert_mean(samples, expected, caught):
    """Within four standard errors, which are small enough to show an error of `caught`."""
    error = np.std(samples, ddof=1) / np.sqrt(len(samples))
    assert abs(np.mean(samples) - expected) <= 4 * error < caught, (np.mean(samples), expected, error)
