import importlib
import os
from pathlib import Path

import hypothesis
import pytest

# Compiling is most of the tests' time, so workers and subprocesses share what any of them has compiled.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))

hypothesis.settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=40, database=None
)
hypothesis.settings.load_profile("seeded")


@pytest.fixture
def unoptimised(monkeypatch):
    """For small runs of a program that no other test shares: it compiles sooner."""
    programs = importlib.import_module("jaxsim.execution.programs")  # only once the cache is named
    quick = {"xla_backend_optimization_level": 0}
    monkeypatch.setattr(programs, "_CPU_OPTIONS", programs._CPU_OPTIONS | quick)
