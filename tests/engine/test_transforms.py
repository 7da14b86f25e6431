"""JAX's transforms work on `simulate` in any order, and its outputs can be read by label."""

import functools
import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim
from tests.toy import Toy, overall

KEYS = jax.random.split(jax.random.key(0), 3)
ONSETS = jnp.array([0.2, 0.3, 0.5])
SMALL = {"size": 200, "burn_in": 0, "years": 1}


def toy(onset, key):
    return jaxsim.simulate(Toy().set({"onset": onset}), key, outputs=["on"], **SMALL).sel("on", year=1)


@functools.cache
def one_at_a_time():
    """The derivative for each onset and key, with no transform but `grad`."""
    slope = jax.jit(jax.grad(toy))
    return np.array([[slope(onset, key) for key in KEYS] for onset in ONSETS])


def over_keys(function, mapping=jax.vmap):
    if mapping is jax.vmap:
        return lambda onset: jax.vmap(function, (None, 0))(onset, KEYS)
    return lambda onset: jax.lax.map(lambda key: function(onset, key), KEYS)


def summed(function):
    return lambda *arguments: function(*arguments).sum()


ORDERS = {
    "vmap(grad)": lambda: jax.vmap(over_keys(jax.grad(toy)))(ONSETS),
    "vmap(jacfwd(vmap))": lambda: jax.vmap(jax.jacfwd(over_keys(toy)))(ONSETS),
    "vmap(jacrev(vmap(jit)))": lambda: jax.vmap(jax.jacrev(over_keys(jax.jit(toy))))(ONSETS),
    "map(jacrev(map))": lambda: jax.lax.map(jax.jacrev(over_keys(toy, jax.lax.map)), ONSETS),
    "jit(grad(vmap(vmap)))": lambda: jax.jit(jax.grad(summed(jax.vmap(over_keys(toy)))))(ONSETS),
    "grad(map(vmap))": lambda: jax.grad(summed(lambda x: jax.lax.map(over_keys(toy), x)))(ONSETS),
    "grad(vmap) over both": lambda: jax.grad(summed(jax.vmap(toy)))(ONSETS, KEYS),
    "vmap(grad(vmap)) keys outside": lambda: jax.vmap(
        jax.grad(summed(jax.vmap(toy, (0, None)))), (None, 0), 1
    )(ONSETS, KEYS),
}


@pytest.mark.parametrize("order", ORDERS)
def test_every_order_of_transforms_gives_the_same_derivatives(order):
    slopes, expected = ORDERS[order](), one_at_a_time()
    if slopes.ndim == 1:
        expected = np.diag(expected) if "both" in order else expected.sum(axis=1)
    assert (expected != 0).all()
    np.testing.assert_allclose(slopes, expected, rtol=1e-4)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxsim.ResultWarning")
@pytest.mark.parametrize(
    ("name", "parameter", "output"),
    [
        ("shift", "depression.onset.rate.mean", "partners.current"),
        ("shift-hiv", "hiv.transmission.per_act", "hiv.prevalence"),
        ("bars", "hiv.transmission.per_act", "hiv.prevalence"),
        ("hallett", "partnerships.multiplier", "hiv.prevalence"),
    ],
)
def test_the_gradient_of_a_batch_is_the_batch_of_gradients(name, parameter, output):
    """The values are a batch of their own, so that a deterministic model has one too."""
    model = jaxsim.model(name).set({"hiv.initial_prevalence": 0.3} if name == "shift-hiv" else {})
    values = model.get(parameter) * jnp.array([1.0, 2.0])

    def final(value, key):
        return jaxsim.simulate(model.set({parameter: value}), key, outputs=[output], **SMALL).sel(output)[-1]

    outside = jax.grad(summed(jax.vmap(over_keys(final))))(values)
    inside = jax.vmap(over_keys(jax.grad(final)))(values).sum(axis=1)
    assert (inside != 0).all()
    np.testing.assert_allclose(outside, inside, rtol=1e-3)


def test_second_derivatives_of_a_stochastic_model_warn_and_first_ones_do_not(recwarn):
    def both(onset, recovery):
        model = Toy().set({"onset": onset, "recovery": recovery})
        return jaxsim.simulate(model, KEYS[0], outputs=["on"], **SMALL).sel("on", year=1)

    jax.eval_shape(jax.vmap(jax.jit(jax.grad(jax.jit(both), (0, 1)))), ONSETS, ONSETS)
    assert not recwarn.list
    for second in (jax.hessian(both), jax.grad(jax.jit(jax.grad(both)), 1)):
        with pytest.warns(jaxsim.ResultWarning, match="Second derivatives"):
            jax.eval_shape(second, 0.3, 0.6)


def test_a_scenario_is_simulated_with_its_settings_and_calendar(tmp_path):
    model = Toy().intervene("2027-01-01", scale={"onset": 0})
    scenario = jaxsim.Scenario.of(model, start_year=2025, size=200, years=3, seed=5, outputs=["on", "starts"])
    run = jaxsim.simulate(scenario, jax.random.fold_in(jax.random.key(5), 0))
    np.testing.assert_array_equal(run.sel("on"), overall(jaxsim.run(scenario, replicates=1))[0])
    assert run.sel("starts", year=2027) == 0 < run.sel("starts", year=2026)
    (tmp_path / "own.toml").write_text('model = "hallett-zimbabwe"\nyears = 2')
    for source, years in (("hallett-zimbabwe", 43), (tmp_path / "own.toml", 2)):
        shapes = jax.eval_shape(functools.partial(jaxsim.simulate, source), KEYS[0])
        assert shapes.labels.year == tuple(range(1980, 1980 + years))


def test_labels_pass_through_transforms_and_name_the_right_cells():
    runs = jax.jit(jax.vmap(functools.partial(jaxsim.simulate, Toy(), size=200, start_year=2025)))(KEYS)
    outputs, _, _, _ = runs
    np.testing.assert_array_equal(
        runs.sel("on", year=2026, age="20-39", group="female"), outputs["on"][:, 1, 2, 1]
    )
    np.testing.assert_array_equal(
        runs.sel("on", year=[2028, 2025], age=None, group=["male"]), outputs["on"][:, [3, 0], :, 2:]
    )
    assert pickle.loads(pickle.dumps(runs)).labels == runs._replace(full=None).labels == runs.labels
    for wrong, words in (({"year": 1}, "2025 to 2028"), ({"age": "15-49"}, "Choose from: all, 0-19")):
        with pytest.raises(jaxsim.InputError, match=words):
            runs.sel("on", **wrong)
    with pytest.raises(jaxsim.InputError, match="no longer its years"):
        jax.tree.map(lambda values: values[..., None], runs).sel("on")
