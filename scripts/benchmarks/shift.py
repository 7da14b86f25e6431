"""SHIFT's speed in clocks, its first compilation, its memory, and how it scales."""

import functools

import jax
from clock import clock, peak_gigabytes, timed

import jaxsim


def main() -> None:
    jax.config.update("jax_enable_compilation_cache", False)
    model = jaxsim.model("shift")
    run = functools.partial(jaxsim.run, size=10_000, burn_in=0, replicates=8)
    print(f"clock: {clock():.1f} s")
    cold, warm = (timed(lambda: run(model, years=1, replicates=2)) for _ in range(2))
    print(f"first compilation: {cold - warm:.1f} s")
    short = timed(lambda: run(model, years=10))
    print(f"peak memory after 10 years: {peak_gigabytes():.2f} GB")

    # A level age curve is skipped while running, and five of the seven defaults are level.
    shaped = model.set({"*.age.values": [1, 1, 1, 1, 1, 1, 0.9]})
    cases = {
        "50 + 50 years": (model, 50),
        "100 reported years": (model, 0),
        "50 + 50, no level curve": (shaped, 50),
    }
    for label, (each, burn_in) in cases.items():
        seconds = timed(functools.partial(run, each, burn_in=burn_in, years=100 - burn_in)) / 8
        print(f"10,000 people, {label}: {seconds:.2f} s a replicate, 1/{clock() / seconds:.1f} clock")
    print(f"peak memory after 100 years: {peak_gigabytes():.2f} GB")

    run(model, size=100_000, years=1, replicates=2)
    large = timed(lambda: run(model, size=100_000, years=10, replicates=4)) * 2
    print(f"100,000 people cost {large / short:.1f} times 10,000")
    seconds = timed(lambda: run(model, size=1_000_000, years=2, replicates=2))
    print(f"a million people, 2 years, 2 replicates, cold: {seconds:.0f} s, peak {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
