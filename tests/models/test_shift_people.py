"""What must hold of SHIFT's people and pairs in every week, in a small population whose slots are reused."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxsim
from tests.models.shift_records import years

SHIFT = jaxsim.model("shift")


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from([3, 40]), st.sampled_from([1, 3]), st.sampled_from([0, 0.02]))
def test_pairs_and_slots_stay_sound(seed, formation, cap, mortality):
    values = {"*.formation.rate.mean": formation, "*.max_partners.mean": cap, "*.mortality.values": mortality}
    identities, paired = set(), 0
    for year, (state, flows, _) in enumerate(years(SHIFT.set(values), 200, 54, seed)):
        people, pairs, step = state.people, state.tables["pairs"], 52 * year + np.arange(52)[:, None]
        week, row = np.nonzero(pairs.ends[:, 0] != pairs.ends[:, 1])
        first, second = pairs.ends[week, :, row].T
        assert len(set(zip(week, np.minimum(first, second), np.maximum(first, second), strict=True))) == len(
            week
        )
        degree = np.zeros_like(people["partnerships.current"])
        for end in (first, second):
            np.add.at(degree, (week, end), 1)
        age = 10 + (step - people["entry_step"]) / 52
        assert (degree == people["partnerships.current"]).all() and (
            degree <= people["partnerships.max"]
        ).all()
        assert not degree[(flows["present"] == 0) | (age < people["debut_age"])].any()
        assert ((age >= 10) & (age < 60))[flows["present"] > 0].all()

        entering = (people["entry_step"] == step) & (flows["present"] > 0)
        for name in (
            "violence.lifetime",
            "violence.ever",
            "depression.ever",
            "drinking.current",
            "partnerships.lifetime",
        ):
            assert not people[name][entering].any()
        new = people["id"][entering].tolist()
        assert identities.isdisjoint(new)
        identities.update(new)
        paired += len(week)
    assert paired > 10_000 and len(identities) > 200


def test_unmatched_requests_do_not_lower_the_rate_among_200_people():
    values = {"*.rr": 1, "*.cv": 0, "*.formation.rate.mean": 1, "*.max_partners.mean": 1000}
    formed = expected = 0
    for _, flows, _ in years(SHIFT.set(values), 200, 200):
        formed += flows["partnerships.formation.events"].sum()
        expected += flows["partnerships.formation.at_risk"].sum() / 52
    assert abs(formed - expected) < 3.5 * np.sqrt(expected)  # losing the odd request would cost 26 of these
