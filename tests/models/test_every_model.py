import dataclasses
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxsim
from jaxsim.engine import loop
from jaxsim.engine.tables.pairs import Pairs
from jaxsim.models import MODELS


def operations(parent):
    for region in parent.regions:
        for block in region:
            for child in block:
                yield child.operation
                yield from operations(child.operation)


def gpu_faults(function, *arguments):
    """What in the program, lowered for CUDA, would be slow, imprecise or unrepeatable there, and its line."""
    lowered = jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",))
    faults = set()
    for each in operations(lowered.compiler_ir().operation):
        if each.name == "stablehlo.custom_call":
            wrong = "callback" in str(each.attributes["call_target_name"])
        elif each.name in ("stablehlo.dot_general", "stablehlo.convolution") and is_float(each):
            wrong = sum(str(each.attributes[name]).count("HIGHEST") for name in each.attributes) != 2
        elif each.name == "stablehlo.scatter" and is_float(each):
            rounds = {inner.name for inner in operations(each)} & {"stablehlo.add", "stablehlo.multiply"}
            unique = "unique_indices" in each.attributes and each.attributes["unique_indices"].value
            wrong = rounds and not unique and "whole_numbers" not in str(each.location)
        else:
            continue
        if wrong:
            faults.add(
                (each.name.removeprefix("stablehlo."), *re.findall(r'\w+\.py":\d+', str(each.location))[:1])
            )
    return faults


def is_float(operation):
    return "f" in str(operation.results[0].type.element_type)


@pytest.mark.parametrize("name", MODELS)
def test_a_run_lowers_for_cuda_without_callbacks_rounded_products_or_unordered_sums(name):
    model = jaxsim.model(name)

    def run(words):
        return jaxsim.simulate(model, words, method="exact").outputs

    assert not gpu_faults(jax.vmap(run), np.zeros((3, 2), np.uint32))


@pytest.mark.parametrize(
    ("name", "outputs"), [("shift-hiv", None), ("shift", ["depression.*"]), ("bars", None)]
)
def test_a_batch_of_lean_years_lowers_for_cuda_too(name, outputs):
    scenario = jaxsim.Scenario.of(jaxsim.model(name), outputs=outputs)
    plan = dataclasses.replace(loop.make_plan(scenario), lean=True)
    model = loop.single_precision(scenario.model.prepare())

    def year(model, words):
        run = loop.Run(model, words, np.int32(1))
        return loop.advance(plan, run, loop.begin(plan, run), jnp.int32(0))

    models = jax.tree.map(lambda leaf: np.stack([leaf] * 3), model)
    assert not gpu_faults(jax.vmap(year), models, np.zeros((3, 2), np.uint32))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x, at: x @ x, ["dot_general"]),
        (lambda x, at: jnp.matmul(x, x, precision="highest"), []),
        (lambda x, at: jax.lax.fori_loop(0, at[0], lambda _, y: y.at[at].add(x), x), ["scatter"]),
        (lambda x, at: at.at[at].add(at), []),
        (lambda x, at: Pairs(jnp.stack([at, at])).credit(x, 4), []),
        (lambda x, at: Pairs(jnp.stack([at, at])).credit(x, 4).at[at].add(x), ["scatter"]),
    ],
)
def test_the_search_for_gpu_faults_finds_them(function, expected):
    assert [fault[0] for fault in gpu_faults(function, np.ones(4, np.float32), np.arange(4))] == expected


@pytest.mark.parametrize("name", MODELS)
def test_no_output_has_a_parameters_name(name):
    model = jaxsim.model(name)
    assert not model.outputs().keys() & model.parameters().keys()
