"""The factorised force of infection, against the paper's full tables of partnerships."""

import jax
import numpy as np
import pytest
from scipy import stats

from jaxsim.engine.loop import single_precision
from jaxsim.models.hallett import Hallett

COHORTS, GROUPS = np.arange(82), np.arange(5)
GAP = COHORTS - COHORTS[:, None]
UNEVEN = {
    "partnerships.balance": 0.3,
    "partnerships.female.first_age": 15.4,
    "partnerships.male.last_age": 60,
    "activity.ratio": 1.5,
    "condoms.female_age.values": [1.2, 1, 0.5, 0.3],
    "condoms.activity": [0.5, 1, 1.3, 2, 2.5],
    "hiv.transmission.acute_rr": 5,
    "hiv.susceptibility.female_age.values": [2, 1.5, 1],
    "cross_generational.blocked": 0.4,
}
NEAR_PEERS = {"partnerships.peer_share": 1, "partnerships.near_peer_share": 0.2}
DELAYED = {
    "partnerships.female.delay_years": 2,
    "partnerships.male.delay_years": 3.5,
    "partnerships.recouping.share": 0.8,
}


def between(youngest, oldest):
    ages = stats.triang(0.5, COHORTS - 1, 2)
    return ages.cdf(oldest) - ages.cdf(youngest)


def quotient(numerator, denominator):
    return np.where(denominator > 0, numerator, 0) / np.where(denominator > 0, denominator, 1)


def papers_force(get, people):
    """Every table is indexed by her group, her age, his group, his age."""

    def banded(name):
        at = (np.searchsorted(get(f"{name}.ages"), np.maximum(COHORTS - k, 0), "right") - 1 for k in (0, 1))
        return sum(get(f"{name}.values")[band] for band in at) / 2

    def hers(table):
        return table[:, :, None, None]

    sexes = [f"partnerships.{sex}" for sex in ("female", "male")]
    start = [get(f"{sex}.first_age") + get(f"{sex}.delay_years") for sex in sexes]
    sought = [between(get(f"{sex}.first_age"), get(f"{sex}.last_age")) for sex in sexes]
    active = [between(age, get(f"{sex}.last_age")) for age, sex in zip(start, sexes, strict=True)]

    density = stats.fisk(3.04, loc=-2.85, scale=1 / 0.107).pdf(GAP) * (GAP > 0)
    her_ages = quotient(density * active[1], (density @ sought[1])[:, None])
    his_ages = quotient(density * sought[0][:, None], sought[0] @ density)
    kept = his_ages * quotient(active[0], sought[0])[:, None]
    recouped = np.outer(between(start[0], start[0] + 3) / 3, (his_ages - kept).sum(0))
    his_ages = kept + get("partnerships.recouping.share") * recouped
    peers = get("partnerships.peer_share")
    near = get("partnerships.near_peer_share")
    gaps = (1 - near) * (GAP == 0) + near * (GAP == 1)
    her_ages = (1 - peers) * her_ages + peers * gaps * active[1]
    his_ages = (1 - peers) * his_ages + peers * gaps * active[0][:, None]

    shares = get("activity.shares") / get("activity.shares").sum()
    relative = get("partnerships.multiplier") * get("activity.ratio") ** (GROUPS - GROUPS @ shares)
    number = people.sum(0) - people[-2]
    demand = number * np.stack([np.outer(relative, banded(f"{sex}.rate")) for sex in sexes])
    offered, mixing = demand / demand.sum(1, keepdims=True), get("activity.random_mixing")
    alike = (1 - mixing) * np.eye(5)[:, None, :, None]
    women = hers(demand[0] * active[0]) * (alike + mixing * offered[1]) * her_ages[:, None]
    men = demand[1] * active[1] * (alike + mixing * hers(offered[0])) * his_ages[:, None]

    imbalance, theta = quotient(men, women), get("partnerships.balance")
    women, men = women * imbalance**theta, quotient(men, imbalance ** (1 - theta))
    np.testing.assert_allclose(women, men, rtol=1e-12)

    by_ages = np.outer(banded("condoms.female_age"), banded("condoms.male_age"))[:, None]
    condoms = by_ages * get("condoms.activity")[np.maximum.outer(GROUPS, GROUPS)][:, None, :, None]
    exposed = women * (1 - condoms) * (1 - get("cross_generational.blocked") * (GAP >= 10))[:, None]
    chances = 0.035 * np.array([0, get("hiv.transmission.acute_rr"), 1, 1, 1, 1, 10, 10, 0.2])
    risk = np.tensordot(chances, people, 1) / people.sum(0)
    on_women = banded("hiv.susceptibility.female_age") * (exposed * risk[1]).sum((2, 3))
    return np.stack([on_women, (exposed * hers(risk[0])).sum((0, 1))]) / number


@jax.jit
def our_force(model, people):
    transmitting = model.partnerships.kernel() * model.cross_generational.transmitting(0.2)
    return model.equations(transmitting)(people)[1].force


@pytest.mark.parametrize(
    "values", [{}, UNEVEN, DELAYED, UNEVEN | DELAYED, {"partnerships.peer_share": 0.6}, NEAR_PEERS]
)
def test_the_force_of_infection_is_the_papers(values):
    model = Hallett().set(
        {"activity.ratio": 1.8} | values
    )  # with 4, these made-up people would reach the cap
    people = np.random.default_rng(0).uniform(10, 1000, (9, 2, 5, 82))
    expected = papers_force(model.get, people)
    assert expected.max() > 1
    np.testing.assert_allclose(our_force(single_precision(model), people), expected, rtol=2e-5, atol=1e-9)
