import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.contingency_tables import StratifiedTable, Table2x2
from statsmodels.stats.proportion import proportion_confint

import jaxsim
from tests.toy import Toy, overall


@pytest.fixture(scope="module")
def people():
    """Age confounds: it raises both the exposure and the outcome."""
    generator = np.random.default_rng(0)
    age = generator.uniform(10, 60, 20_000)
    exposure = generator.poisson(age / 50)
    outcome = generator.random(len(age)) < age // 5 / 30 * np.where(exposure > 0, 1.5, 1)
    return pd.DataFrame({"age": age, "exposure": exposure, "outcome": outcome * 1})


def two_by_two(people):
    return pd.crosstab(people["exposure"] == 0, people["outcome"] == 0).to_numpy()


def test_prevalence_has_wilsons_interval(people):
    table = jaxsim.prevalence(people, "exposure >= 2").set_index("age")
    band = people.query("20 <= age < 30")
    assert table.loc["20-29", ["n", "cases"]].tolist() == [len(band), (band["exposure"] >= 2).sum()]
    expected = proportion_confint(table["cases"], table["n"], method="wilson")
    np.testing.assert_allclose(table[["lower", "upper"]].T, expected)


def test_ratios_match_statsmodels(people):
    found = jaxsim.association(people, "outcome", "exposure")[["estimate", "lower", "upper"]].to_numpy()
    crude = Table2x2(two_by_two(people))
    adjusted = StratifiedTable([two_by_two(band) for _, band in people.groupby(people["age"] // 5)])
    np.testing.assert_allclose(found[0], [crude.oddsratio, *crude.oddsratio_confint()])
    np.testing.assert_allclose(found[1], [adjusted.oddsratio_pooled, *adjusted.oddsratio_pooled_confint()])
    np.testing.assert_allclose(found[2], [crude.riskratio, *crude.riskratio_confint()])
    assert found[3, 0] == pytest.approx(adjusted.riskratio_pooled)
    assert found[3, 1] < 1.5 < found[3, 2] < found[2, 1]


def test_an_association_as_an_output_is_that_of_the_survey():
    names = ["odds_ratio(on ~ mark)", "prevalence_ratio(on ~ mark)"]
    results, people = jaxsim.run(Toy(), outputs=names, replicates=1), jaxsim.survey(Toy(), replicates=1)
    crude = jaxsim.association(people, "on", "mark").query("adjustment == 'crude'")["estimate"]
    np.testing.assert_allclose([overall(results, name)[0, -1] for name in names], crude, rtol=1e-5)


def test_a_continuous_column_needs_a_threshold(people):
    with pytest.raises(jaxsim.InputError, match="Add a threshold"):
        jaxsim.prevalence(people, "age")
