"""A model whose posterior is a thin, curved ridge, and that posterior by quadrature."""

import functools
from types import SimpleNamespace
from typing import ClassVar

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from scipy import stats

import jaxsim
from jaxsim.analysis.posterior import sampling
from jaxsim.engine import Defaults, Model, Output, Parameter, Strata


class Ridge(Model):
    """The sum of two parameters, which on their logarithms is a curved ridge. They have a joint limit."""

    first: Parameter
    second: Parameter

    name: ClassVar = "ridge"
    description: ClassVar = "A sum"
    defaults: ClassVar = Defaults(size=1, burn_in=0, years=1, replicates=1)
    strata: ClassVar = Strata(edges=(0, 100))
    steps_per_year: ClassVar = 1
    deterministic: ClassVar = True

    def __init__(self):
        self.interventions = ()
        self.first, self.second = (Parameter(1, "ratio", "[0, inf)", "a term") for _ in range(2))

    def check(self, name):
        if self.first.value > 8 * self.second.value:
            raise jaxsim.InputError("first is over eight times second.")

    def outputs(self):
        return {name: Output.total(name, "years", name) for name in ("sum", "product")}

    def init(self, context):
        return jnp.zeros(1)

    def step(self, state, context):
        return state, {"time": jnp.ones((1, 1))}

    def observe(self, state, context):
        first, second, one = self.first.value, self.second.value, jnp.ones((1, 1))
        return {"sum": one * (first + second), "product": one * first * second}


SUM = pd.DataFrame({"output": ["sum"], "value": 4.0, "se": 0.1})
PRIORS = {"first": (0.2, 5), "second": (0.2, 5)}
PRIOR_SD = np.log(5) / 1.959964


@functools.cache
def _exact():
    grid = np.linspace(-4, 2, 1200)
    first, second = np.meshgrid(grid, grid, indexing="ij")
    prior = stats.norm(0, PRIOR_SD)
    density = prior.pdf(first) * prior.pdf(second) * stats.norm.pdf(np.exp(first) + np.exp(second), 4, 0.1)
    density *= first < second + np.log(8)
    figures, deviations = [], []
    for marginal in (density.sum(1), density.sum(0)):
        mean = np.average(grid, weights=marginal)
        figures.append([mean, *np.interp([0.025, 0.975], np.cumsum(marginal) / marginal.sum(), grid)])
        deviations.append(np.sqrt(np.average((grid - mean) ** 2, weights=marginal)))
    return np.transpose(figures), np.array(deviations)


def worst_error(logarithms):
    """Of the draws' means and 95 % limits, in the exact posterior's standard deviations."""
    draws, (exact, deviations) = np.reshape(logarithms, (-1, 2)), _exact()
    figures = np.vstack([draws.mean(axis=0), np.quantile(draws, [0.025, 0.975], axis=0)])
    return np.abs((figures - exact) / deviations).max()


class _PerfectEmulator(eqx.Module):
    centre: jax.Array
    scale: jax.Array

    def __call__(self, point):
        return 6 * jnp.arcsinh((jnp.exp(point).sum(keepdims=True) - 4) / 0.1 / 6)


def sampled(seed):
    """The sampler's chains on the exact density, from starts along the ridge."""
    perfect = _PerfectEmulator(jnp.full(2, 0.5), jnp.full(2, 0.7))
    density = sampling.Density(perfect, jnp.eye(1), jnp.zeros(1), jnp.zeros(2), jnp.ones(2) / PRIOR_SD**2)
    first = np.random.default_rng(seed).uniform(0.5, 3.5, sampling.CHAINS)
    limit = SimpleNamespace(allows=lambda point: point[0] <= point[1] + np.log(8))
    return sampling.sample_valid(density, np.log([first, 4 - first]).T, jax.random.key(seed), limit)
