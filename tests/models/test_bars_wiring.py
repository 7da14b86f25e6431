"""BARS's parameters reach the men whom they describe."""

import numpy as np

from tests.models.steerable import overall, run, steered


def test_the_first_men_have_the_testing_habits_of_their_age():
    """Older men all test 13-16 times in two years. Four standard errors are about 1 % of that."""
    habits = {"younger.never": 1, "older.never": 0, "older.shares": [0, 0, 0, 0, 0, 0, 1]}
    model = steered("bars", base={f"hiv.testing.{name}": value for name, value in habits.items()})
    results, tests = run(model, burn_in=0), np.arange(13, 17) / 2
    error = tests.std() / np.sqrt(overall(results, "population", "26-33").item())
    assert overall(results, "hiv.tests_per_year", "18-25").item() == 0
    assert abs(overall(results, "hiv.tests_per_year", "26-33").item() - tests.mean()) < 4 * error
