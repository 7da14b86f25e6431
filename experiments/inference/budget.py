"""How should a fixed budget be split among PrEP, testing, condoms and cutting violence?

A loop of one's own, with optax and `jax.grad` of `simulate`, against a grid of exact runs. Costs are assumed.
"""

import itertools
import time
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd

import jaxsim
from experiments.common import parser, save

# Each programme's parameter: its value now, the most that it could reach, and the share of the budget that
# goes 63 % of the way there.
PROGRAMMES = {
    "hiv.prep.coverage": (0.05, 0.6, 0.5),
    "hiv.testing.rate.mean": (0.5, 3.0, 0.5),
    "condoms.probability.mean": (0.5, 0.7, 0.5),
    "violence.rate.mean": (1.0, 0.2, 0.25),
}
MODEL = jaxsim.load("shift-hiv-risk").model.set({"hiv.transmission.per_act": 0.0045})
MODEL = MODEL.intervene(0, set={name: now for name, (now, _, _) in PROGRAMMES.items()})
SETTINGS: dict[str, Any] = {"size": 10_000, "burn_in": 5, "years": 10, "outputs": ["hiv.new_infections"]}
PARTS = 5  # of the budget, in the grid


def bought(shares: Any) -> dict[str, Any]:
    return {
        f"interventions.0.set.{name}": most + (now - most) * jnp.exp(-shares[..., k] / cost)
        for k, (name, (now, most, cost)) in enumerate(PROGRAMMES.items())
    }


def descend(steps: int) -> np.ndarray:
    """The mean split over the later half of the steps, each of which has a seed of its own."""

    def loss(logits: jax.Array, key: jax.Array) -> jax.Array:
        found = jaxsim.simulate(MODEL.set(bought(jax.nn.softmax(logits))), key, **SETTINGS)
        return jnp.log(found.outputs["hiv.new_infections"][:, 0, 0].sum())

    gradient, optimiser = jax.jit(jax.grad(loss)), optax.adam(optax.cosine_decay_schedule(0.3, steps), b1=0.5)
    logits, path = jnp.zeros(len(PROGRAMMES)), []
    state = optimiser.init(logits)
    for step in range(steps):
        update, state = optimiser.update(gradient(logits, jax.random.key(step)), state)
        logits = jnp.asarray(optax.apply_updates(logits, update))
        path.append(jax.nn.softmax(logits))
    return np.mean(path[steps // 2 :], axis=0)


def infections(splits: np.ndarray, replicates: int, seed: int) -> np.ndarray:
    """By split and replicate, in the exact model."""
    design = pd.DataFrame({name: np.asarray(values, float) for name, values in bought(splits).items()})
    found = jaxsim.sweep(MODEL, design=design, replicates=replicates, seed=seed, **SETTINGS)
    return found["hiv.new_infections"].sel(age="all", group="all").sum("year").transpose("point", ...).values


def main() -> None:
    options = parser(__doc__)
    options.add_argument("--steps", type=int, default=30)
    options.add_argument("--replicates", type=int, default=8, help="at each point of the grid")
    chosen = options.parse_args()
    started = time.process_time()
    split = descend(chosen.steps)
    descended = time.process_time()
    parts = itertools.product(range(PARTS + 1), repeat=len(PROGRAMMES))
    grid = np.array([each for each in parts if sum(each) == PARTS]) / PARTS
    best = grid[infections(grid, chosen.replicates, seed=1).mean(1).argsort()[:3]]
    searched = time.process_time()

    splits = np.array([split, *best, np.full(len(split), 1 / len(split)), 0 * split])
    fresh = infections(splits, 4 * chosen.replicates, seed=2)
    table = pd.DataFrame(splits, columns=list(PROGRAMMES))
    table.insert(0, "split", ["gradients", "grid's best", "its second", "its third", "even", "no budget"])
    table["infections"], table["over gradients"] = fresh.mean(1), (fresh - fresh[0]).mean(1)
    table["se"] = (fresh - fresh[0]).std(1, ddof=1) / np.sqrt(fresh.shape[1])
    table["seconds"] = [descended - started, searched - descended, *[np.nan] * 4]
    save(chosen.out, "budget", table)


if __name__ == "__main__":
    main()
