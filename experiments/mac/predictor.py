"""What degree do the uninfected partners of a newly infected person have? Train MAC's predictor of it.

Epidemics are simulated on scale-free networks, and the network is scored on others that it has not seen.
`--write` replaces the weights that ship with jaxsim.
"""

from pathlib import Path
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pandas as pd
from jaxtyping import Array
from matplotlib.figure import Figure
from scipy import optimize, sparse

from experiments.common import parser, save
from jaxsim.models.mac import layout, mixing, predictor, predictor_weights
from jaxsim.models.mac.network import Network
from jaxsim.models.mac.predictor import CANDIDATES, Predictor

SIZES, SEEDS, SAMPLES_PER_NETWORK, BATCH = (1_000, 5_000, 10_000), 3, 1_000, 256


class Samples(NamedTuple):
    own: np.ndarray
    exponent: np.ndarray
    fewest: np.ndarray
    prevalence: np.ndarray
    partner: np.ndarray


def log_power_law(exponent: np.ndarray | float, fewest: np.ndarray | int) -> np.ndarray:
    mass = (np.expand_dims(fewest, -1) <= CANDIDATES) * CANDIDATES ** -np.expand_dims(exponent, -1)
    with np.errstate(divide="ignore"):
        return np.log(mass / mass.sum(-1, keepdims=True))


def preferential_attachment(size: int, fewest: int, random: np.random.Generator) -> np.ndarray:
    """Barabási-Albert edges, as in the paper. Their exponent is above 2, whereas MAC's are 1.3 to 1.55."""
    ends = np.repeat(np.arange(size), 2 * fewest).tolist()
    for edge, uniform in enumerate(random.random(size * fewest).tolist()):
        ends[2 * edge + 1] = ends[int(uniform * 2 * (edge - edge % fewest))]
    return np.reshape(ends, (-1, 2))


def configuration(size: int, fewest: int, random: np.random.Generator) -> np.ndarray:
    """Random edges between people with power-law degrees, which can have MAC's low exponents."""
    degrees = random.choice(CANDIDATES, size, p=np.exp(log_power_law(random.uniform(1.1, 2.2), fewest)))
    ends = random.permutation(np.repeat(np.arange(size), degrees))
    return ends[: len(ends) // 2 * 2].reshape(-1, 2)


def epidemic(random: np.random.Generator) -> Samples:
    """Partnerships between a newly infected and a still uninfected person, in one epidemic on one network."""
    size, fewest = int(random.choice(SIZES)), int(random.integers(1, 6))
    edges = (preferential_attachment if random.random() < 1 / 3 else configuration)(size, fewest, random)
    edges = edges[edges[:, 0] != edges[:, 1]]
    source, target = np.divmod(np.unique([edges @ [size, 1], edges @ [1, size]]), size)
    degree = np.bincount(source, minlength=size)
    covered = (degree >= fewest) & (degree <= layout.MOST_PARTNERS)
    fit = optimize.minimize_scalar(
        lambda exponent: -log_power_law(exponent, fewest)[degree[covered] - 1].sum(), bounds=(0.5, 4)
    )

    # With a fixed chance in each step, the time of infection is the shortest path over geometric waits.
    waits = random.geometric(random.choice([0.001, 0.01, 0.05]), len(source))
    graph = sparse.csr_matrix((waits, (source, target)), (size, size))
    time = sparse.csgraph.dijkstra(graph, indices=random.choice(size, SEEDS), min_only=True)
    prevalence = (1 + np.searchsorted(np.sort(time), time)) / size
    early = covered & (prevalence <= predictor.HIGHEST_PREVALENCE)
    found = np.flatnonzero(early[source] & covered[target] & (time[target] > time[source]))
    # HIV's prevalence is low, so the start of the epidemic is sampled more densely.
    weights = prevalence[source[found]] ** -0.5
    found = random.choice(found, SAMPLES_PER_NETWORK, p=weights / weights.sum()) if len(found) else found
    own, each = source[found], np.ones(len(found))
    return Samples(degree[own], fit.x * each, fewest * each, prevalence[own], degree[target[found]])


def simulate(networks: int, random: np.random.Generator) -> Samples:
    return Samples(*map(np.concatenate, zip(*(epidemic(random) for _ in range(networks)), strict=True)))


def surprise(log_chances: Array | np.ndarray, partner: Array | np.ndarray) -> Array:
    return -jnp.take_along_axis(log_chances, partner[:, None] - 1, 1).mean()


def train(samples: Samples, steps: int, key: Array) -> Predictor:
    start, batches = jax.random.split(key)
    weights = jax.random.normal(start, (predictor.INPUTS + 1, predictor.HIDDEN)) / 2
    model = Predictor(weights[1:], jnp.zeros(predictor.HIDDEN), weights[0])
    optimiser, columns = (
        optax.adam(optax.cosine_decay_schedule(0.03, steps)),
        jax.tree.map(jnp.asarray, samples),
    )

    def step(carry: tuple[Predictor, optax.OptState], key: Array) -> tuple[tuple, None]:
        model, state = carry
        rows = jax.random.randint(key, (BATCH,), 0, len(samples.own))
        *inputs, partner = (column[rows] for column in columns)
        updates, state = optimiser.update(
            eqx.filter_grad(lambda m: surprise(m(*inputs), partner))(model), state
        )
        return (eqx.apply_updates(model, updates), state), None

    return jax.lax.scan(step, (model, optimiser.init(model)), jax.random.split(batches, steps))[0][0]


def score(models: dict[str, Predictor], unseen: Samples) -> pd.DataFrame:
    """Cross-entropy in nats, beside two rules that need no training."""
    rows = []
    for low, high in ((0, 0.01), (0.01, 0.1), (0.1, predictor.HIGHEST_PREVALENCE)):
        part = Samples(
            *(column[(unseen.prevalence > low) & (unseen.prevalence <= high)] for column in unseen)
        )
        rules = {
            "anybody": log_power_law(part.exponent, part.fewest),
            "size_biased": log_power_law(part.exponent - 1, part.fewest),
        } | {name: jax.jit(Predictor.__call__)(model, *part[:-1]) for name, model in models.items()}
        losses = {name: float(surprise(rule, part.partner)) for name, rule in rules.items()}
        rows.append({"prevalence": f"{low:g}-{high:g}", "samples": len(part.own), **losses})
    return pd.DataFrame(rows)


def plot(model: Predictor) -> Figure:
    figure, own = Figure(figsize=(11, 3.6), layout="constrained"), mixing.OWN_DEGREES.index(16)
    labels = [f"{low}-\n{high}" for low, high in zip(layout.BIN_LOWEST, layout.BIN_HIGHEST, strict=True)]
    for group, (axes, exponent) in enumerate(
        zip(figure.subplots(1, 3), Network().exponent.value, strict=True)
    ):
        axes.plot(labels, mixing.PARTNER_BINS[group, own] / 1000, "ko--", label="the authors' table")
        for prevalence in (0.001, 0.08, 0.3):
            chances = (
                np.exp(model(*map(jnp.asarray, (16, exponent, 2, prevalence)))) @ layout.IN_BIN[CANDIDATES]
            )
            axes.plot(labels, chances, "o-", label=f"predictor, prevalence {prevalence:g}")
        axes.set(title=f"{layout.GROUPS[group]}, own degree 16", xlabel="partner's degree", ylabel="chance")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def write(model: Predictor) -> None:
    def row(values: Array) -> str:
        return f"({', '.join(f'{value:.5f}' for value in values)})"

    hidden = "".join(f"    {row(each)},\n" for each in model.hidden)
    Path(predictor_weights.__file__).write_text(
        '"""The weights of `Predictor`, as written by `python -m experiments.mac.predictor --write`."""\n\n'
        f"HIDDEN = (\n{hidden})\nBIAS = {row(model.bias)}\nOUTPUT = {row(model.output)}\n"
    )


def main() -> None:
    command = parser(__doc__)
    command.add_argument("--networks", type=int, default=600, help="to train on; a quarter as many score it")
    command.add_argument("--steps", type=int, default=6_000)
    command.add_argument("--write", action="store_true", help="replace the weights in the package")
    options = command.parse_args()
    random = np.random.default_rng(0)
    model = train(simulate(options.networks, random), options.steps, jax.random.key(0))
    if options.write:
        write(model)
    models = {"trained": model} if options.write else {"trained": model, "shipped": Predictor.trained()}
    save(
        options.out,
        "mac_predictor",
        score(models, simulate(max(options.networks // 4, 1), random)),
        plot(model),
    )


if __name__ == "__main__":
    main()
