"""What one backward pass over all of shift-hiv's parameters costs, in ordinary runs and in memory."""

import argparse
import resource
import statistics
import sys
import time

import jaxsim
from jaxsim.analysis import derivatives
from jaxsim.execution.runner import Job, checked

OUTPUT = "hiv.incidence"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=4)
    model = jaxsim.model("shift-hiv")
    scenario = jaxsim.Scenario.of(model, size=10_000, burn_in=50, years=10, outputs=[OUTPUT])
    slopes, names, ratios = (
        derivatives.Differentiator(scenario, last=True),
        derivatives.scalars(model, "*"),
        [],
    )
    for turn in range(1 + parser.parse_args().turns):
        started = time.process_time()
        slopes.automatic([model], names, [turn], "score", [OUTPUT])
        backward = time.process_time() - started
        for replicate in range(4):
            checked(slopes.runner.map([Job(model.prepare(), replicate)], 1))
        run = (time.process_time() - started - backward) / 4
        ratios.append(backward / run)
        print(
            f"{'compiling' if not turn else 'warm':10}{backward:7.1f} s; an ordinary run {run:.2f} s",
            flush=True,
        )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    print(f"{len(names)} parameters: {statistics.median(ratios[1:]):.1f} runs; a peak of {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main()
