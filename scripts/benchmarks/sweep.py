"""A sweep of 1,000 points, files included, against a warm run of the same person-steps."""

import tempfile

from clock import peak_gigabytes, timed

import jaxsim

SETTINGS = {"size": 5_000, "burn_in": 4, "years": 2}
RANGES = {
    "violence.rate.mean": (0.5, 2),
    "depression.onset.rate.mean": (0.005, 0.02),
    "sex.rate.mean": (50, 150),
}


def sweep(points: int) -> float:
    with tempfile.TemporaryDirectory() as out:
        return timed(
            lambda: jaxsim.sweep("shift", ranges=RANGES, samples=points, replicates=1, out=out, **SETTINGS)
        )


def main() -> None:
    sweep(100)
    print(f"peak memory after 100 points: {peak_gigabytes():.2f} GB")
    per_run = timed(lambda: jaxsim.run("shift", replicates=200, **SETTINGS)) / 200
    seconds = sweep(1000)
    print(f"1,000 points: {seconds:.0f} s, {seconds / 1000 / per_run:.2f} times a warm run per person-step")
    print(f"peak memory after 1,000 points: {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    main()
