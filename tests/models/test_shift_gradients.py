import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim
from jaxsim.engine import Parameter

SHIFT = jaxsim.model("shift")
EDGES = {"*.rate.mean": 0, "*.cv": 0, "*.days": np.inf, "*.count": np.inf, "*.correlation": 1, "*.sd": 0}
EDGES |= {"*.mortality.values": 0, "*.max_partners.mean": 1}


@pytest.mark.filterwarnings("ignore::jaxsim.ResultWarning")
@pytest.mark.parametrize(("model", "method"), [(jaxsim.model("shift-hiv"), "score"), (SHIFT, "relaxed")])
def test_every_parameter_has_a_finite_gradient_even_at_the_edges(model, method):
    names = [n for n, each in model.parameters().items() if isinstance(each, Parameter) and not each.whole]
    outputs = [*model.headline, "partners.current", "drinking.ever"]

    def total(values):
        found = jaxsim.simulate(
            model.set(values), jax.random.key(0), size=300, burn_in=1, years=1, method=method, outputs=outputs
        )
        return sum(jnp.nansum(each) for each in found.outputs.values())

    # Unoptimised code compiles in a fraction of the time, and this run is tiny.
    gradient = jax.jit(jax.grad(total), compiler_options={"xla_backend_optimization_level": 0})

    def at(values):
        changed = model.set(values)
        return gradient({name: np.float32(changed.get(name)) for name in names})

    for values in ({}, EDGES, EDGES | {"partnerships.*.rate.mean": 5, "*.rr": 0}):
        assert [name for name, each in at(values).items() if not np.isfinite(each).all()] == []
    busy = at({"*.onset.rate.mean": 1})
    # Moving a knot of a level curve changes nothing.
    silent = [name for name in names if name in SHIFT.parameters() and not busy[name].any()]
    assert [name for name in silent if not name.endswith(".ages")] == []


def test_auto_agrees_with_finite_differences():
    names = [
        "depression.onset.rate.mean",
        "depression.recovery.rate.mean",
        "depression.onset.total_violence.rr",
    ]
    settings = {"size": 3000, "burn_in": 9, "years": 1, "replicates": 16, "outputs": ["depression.current"]}
    model = SHIFT.set({"depression.onset.rate.mean": 0.05})
    auto = jaxsim.sensitivity(model, names, **settings).query("age == 'all'")
    reference = jaxsim.sensitivity(model, names, method="finite-difference", seed=1, **settings).query(
        "age == 'all'"
    )
    assert (auto["method"] == "score").all()
    error = np.hypot(auto["se"], reference["se"])
    assert ((auto["derivative"] - reference["derivative"]).abs() < 3.5 * error).all()
    assert (error < 0.1 * reference["derivative"].abs()).all()
