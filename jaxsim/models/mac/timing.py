"""The Markov estimator of when people start their partnerships (S2.3.2), from surveys of partners to date.

It runs on the host, and its result can be given to the parameter `network.timing`.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from jaxsim.engine.errors import InputError
from jaxsim.models.mac import layout

# Partners to date fall into the model's degree bins, with one more for none and one for a single partner.
_PARTNERS = np.concatenate([[0, 1], layout.BIN_MIDDLE])
_DEGREES = np.arange(1, layout.MOST_PARTNERS + 1)
_SURVEY_LOWEST = (1, 2, 3, 7, 15)
_SURVEYED_AGES = layout.AGES - 1
_BARRIER_WEIGHTS, _MOST_STEPS = np.geomspace(1, 1e-12, 13), 100
# Tables S7 and S9 imply one or two partners at the first surveyed age, in every degree bin.
_AT_FIRST = (_PARTNERS >= 1) & (_PARTNERS <= 2)

# Tables S5.2 and S5.1: the shares with 0, 1, 2, 3-6, 7-14 and 15 or more partners, at 15-19, 20-24, …, 40-44.
WOMEN = (
    (0.378, 0.272, 0.090, 0.191, 0.050, 0.019),
    (0.089, 0.246, 0.130, 0.322, 0.144, 0.069),
    (0.025, 0.225, 0.117, 0.313, 0.201, 0.119),
    (0.019, 0.205, 0.094, 0.388, 0.180, 0.113),
    (0.011, 0.202, 0.112, 0.358, 0.205, 0.112),
    (0.014, 0.204, 0.105, 0.374, 0.191, 0.112),
)
MEN = (
    (0.385, 0.230, 0.092, 0.207, 0.062, 0.025),
    (0.090, 0.159, 0.117, 0.335, 0.141, 0.159),
    (0.049, 0.100, 0.088, 0.294, 0.232, 0.238),
    (0.028, 0.107, 0.069, 0.285, 0.219, 0.292),
    (0.020, 0.089, 0.070, 0.280, 0.255, 0.288),
    (0.019, 0.088, 0.054, 0.256, 0.242, 0.342),
)
# Table S8: the median partners of msm at 18-24, 25-29, 30-34 and 35-39.
MSM_MEDIANS = (15, 30, 55, 67)


def _binned(exponent: float, none: float = 0) -> np.ndarray:
    mass = _DEGREES ** -float(exponent)
    mass *= (1 - none) / mass.sum()
    return np.concatenate([[none, mass[0]], mass @ layout.IN_BIN[_DEGREES]])


def fit_survey(shares: np.ndarray) -> np.ndarray:
    """One age group's distribution over the bins: the share with none, and a power law above it.

    The paper defines the exponent as a slope on log-log axes. Here it is that of the share with at least k.
    """
    at_least = np.cumsum(shares[::-1])[::-1] / shares.sum()
    slope = np.polyfit(np.log(_SURVEY_LOWEST), np.log(at_least[1:]), 1)[0]
    return _binned(1 - slope, none=1 - at_least[1])


def transitions(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Step 1: the upper triangular Markov matrix that best takes one distribution to the next.

    Many fit equally. This is their analytic centre, which an interior-point solver returns.
    """
    source, target = np.triu_indices(len(before))
    state = np.arange(len(before))[:, None]
    carries, rows = (target == state) * before[source], source == state
    entries = 1 / rows.sum(1)[source]
    for weight in _BARRIER_WEIGHTS:
        for _ in range(_MOST_STEPS):
            # Newton's step for squares / (2 weight) − Σ log entries, relative to them, keeping rows' sums.
            scaled, sums = carries * entries, rows * entries
            curvature = scaled.T @ scaled / weight + np.eye(len(entries))
            descent = 1 - scaled.T @ (carries @ entries - after) / weight
            system = np.block([[curvature, sums.T], [sums, np.zeros((len(before),) * 2)]])
            step = np.linalg.solve(system, np.pad(descent, (0, len(before))))[: len(entries)]
            length = np.sqrt(step @ curvature @ step)
            entries *= 1 + step / (1 + length)  # damped, so that all stay positive
            if length < 1e-4:
                break
    matrix = np.zeros((len(before),) * 2)
    matrix[source, target] = entries
    return matrix / matrix.sum(1, keepdims=True)


def partners_to_date(first: np.ndarray, chain: Sequence[np.ndarray]) -> np.ndarray:
    """Step 2: mean partners at each age (rows) of those who end in each degree bin.

    The paper simulates 10,000 people. These are the exact means that such a simulation approaches.
    """
    shares, means = list(itertools.accumulate(chain, np.matmul, initial=first)), []
    onward = np.eye(len(first))
    for share, matrix in zip(shares[::-1], [np.eye(len(first)), *chain[::-1]], strict=True):
        onward = matrix @ onward
        means.append((share * _PARTNERS) @ onward)
    return np.array(means[::-1])[:, 2:] / shares[-1][2:]


def _begun(distributions: Sequence[np.ndarray]) -> np.ndarray:
    """The partnerships begun in each surveyed age group."""
    chain = [transitions(*pair) for pair in itertools.pairwise(distributions)]
    first = distributions[0] * _AT_FIRST
    return np.maximum(np.diff(partners_to_date(first / first.sum(), chain), axis=0, prepend=0), 0)


def _cumulative(begun: Sequence[np.ndarray]) -> np.ndarray:
    total = np.cumsum(begun, axis=0)
    return total / total[-1]


def from_survey(table: Sequence[Sequence[float]]) -> np.ndarray:
    """The timing by age group and degree bin, from a table like `MEN`. 45-64 repeats 40-44 (S3.7)."""
    shares = np.asarray(table, float)
    if shares.shape != (_SURVEYED_AGES, len(_SURVEY_LOWEST) + 1) or not np.all(shares >= 0):
        raise InputError("A survey has six age groups as rows, and six shares or counts from 0 in each.")
    if not np.all(shares[:, -1] > 0):
        raise InputError("In every age group of a survey, somebody must have had 15 partners or more.")
    begun = _begun([fit_survey(row) for row in shares])
    return _cumulative([*begun, begun[-1]])


def from_medians(medians: Sequence[float]) -> np.ndarray:
    """The timing from medians like `MSM_MEDIANS` (S3.6). 13-17 takes half the first; the last repeats."""
    if len(medians) != len(MSM_MEDIANS) or not all(median > 1 for median in medians):
        raise InputError("Give four medians above 1: at 18-24, 25-29, 30-34 and 35-39.")
    first, *later = _begun([_binned(1 + 1 / np.log2(median)) for median in medians])
    return _cumulative([first / 2, first / 2, *later, later[-1], later[-1]])


def estimate() -> np.ndarray:
    """The timing of all three groups from the paper's surveys, in the shape of `network.timing`."""
    return np.array([from_survey(WOMEN), from_survey(MEN), from_medians(MSM_MEDIANS)])
