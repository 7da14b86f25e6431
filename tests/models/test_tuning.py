"""The compiler's options change no result. The fewer the outputs, the more XLA is free to rearrange."""

import jax
import jaxlib
import numpy as np
import pytest

import jaxsim
from jaxsim.execution import compiler, programs

SETTINGS = {
    "shift": {"size": 1000, "burn_in": 1, "years": 2},
    "shift-hiv": {"size": 1000, "burn_in": 1, "years": 2},
    "bars": {"size": 600, "burn_in": 0, "years": 1},
    "hallett": {"years": 3},
    "mac": {"size": 300, "burn_in": 1, "years": 1},
}
QUICK = [("shift", "violence.incidence")]
NARROW = [
    ("shift", "depression.onset.incidence"),
    ("shift", "population"),
    ("shift", "violence.past_year"),
    ("shift", "violence.incidence, depression.current"),
    ("shift", "depression.current"),
    ("shift", "drinking.recovery.incidence"),
    ("shift", "violence.incidence | age >= 18"),
    ("shift", "partners.current"),
    ("shift", "sex.condomless_acts"),
    ("shift-hiv", "violence.incidence"),
    ("shift-hiv", "hiv.incidence"),
    ("bars", "hiv.incidence"),
    ("hallett", "hiv.incidence"),
    ("mac", "hiv.new_infections"),
]


@pytest.mark.parametrize(
    ("name", "outputs"), [*QUICK, *(pytest.param(*case, marks=pytest.mark.long) for case in NARROW)]
)
def test_tuned_and_plain_programs_agree(name, outputs, monkeypatch):
    """The options are forced on, so that this says whether a new version may join the checked ones."""

    def run(options):
        monkeypatch.setattr(compiler, "options_for", lambda platform: options)
        with programs._PROGRAMS.lock:  # traces stay, as the options don't bear on them
            for key in [key for key in programs._PROGRAMS.futures if key[0] != "trace"]:
                del programs._PROGRAMS.futures[key]
        return jaxsim.run(name, outputs=outputs.split(", "), replicates=1, **SETTINGS[name]).to_dataarray()

    plain = run({})
    try:
        tuned = run(compiler.TUNING)
    except jax.errors.JaxRuntimeError:
        if jaxlib.__version__ in compiler.CHECKED_VERSIONS:
            raise
        pytest.skip("This XLA refuses an option, and users of it get none.")
    assert np.nanmax(plain) > 0
    # One event more or less moves a count by far more than this. Sums of reals may round differently.
    np.testing.assert_allclose(tuned, plain, rtol=2e-5)


def test_a_rate_that_is_asked_for_alone_is_the_rate_that_was_set():
    model = jaxsim.model("shift").set({"violence.rate.cv": 0, "violence.age.values": 1})
    results = jaxsim.run(model, outputs=["violence.incidence"], replicates=1, **SETTINGS["shift"])
    rate, person_years = model.get("violence.rate.mean"), 2000
    assert abs(results["violence.incidence"][0, :, 0, 0].mean() - rate) < 4 * np.sqrt(rate / person_years)


def test_only_checked_versions_on_a_cpu_are_tuned(monkeypatch):
    monkeypatch.setattr(jaxlib, "__version__", compiler.CHECKED_VERSIONS[0])
    assert compiler.options_for("cpu") == compiler.TUNING and not compiler.options_for("gpu")
    monkeypatch.setattr(jaxlib, "__version__", "0.99.0")
    assert not compiler.options_for("cpu")
