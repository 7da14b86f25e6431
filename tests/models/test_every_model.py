import re

import jax
import numpy as np
import pytest

import jaxsim
from jaxsim.models import MODELS


@pytest.mark.parametrize("name", MODELS)
def test_a_run_lowers_for_cuda_without_host_callbacks(name):
    model = jaxsim.model(name)
    function = jax.jit(lambda words: jaxsim.simulate(model, words, method="exact").outputs)
    exported = jax.export.export(function, platforms=["cuda"])(np.zeros(2, np.uint32))
    assert exported.platforms == ("cuda",) and not re.search(
        r"custom_call @\w*callback", exported.mlir_module()
    )


@pytest.mark.parametrize("name", MODELS)
def test_no_output_has_a_parameters_name(name):
    model = jaxsim.model(name)
    assert not model.outputs().keys() & model.parameters().keys()
