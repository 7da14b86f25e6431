"""What added parts cost in shift-hiv: when nothing depends on them, and when they act."""

import argparse
import functools
import statistics
import time

import jaxsim
from jaxsim.engine import Hazard, Rate, StateEffect
from jaxsim.parts import AgeMixing, Condition, Infection, LifelongExposure, Partnerships

GONORRHOEA = Infection(0.2, Hazard(Rate(2)))
CASES = {
    "nothing added": {},
    "three parts that nothing reads": {
        "gonorrhoea": GONORRHOEA,
        "abuse": LifelongExposure(0.3),
        "anxiety": Condition(Hazard(Rate(0.1)), Hazard(Rate(1))),
    },
    "gonorrhoea as a cofactor": {
        "gonorrhoea": GONORRHOEA,
        "hiv.susceptibility.gonorrhoea": StateEffect("gonorrhoea.current", 2),
    },
    "main partners, and mixing by age in both kinds": {
        "main": Partnerships(Hazard(Rate(0.5)), Hazard(Rate(0.4)), 1, mixing=AgeMixing(3)),
        "partnerships.mixing": AgeMixing(6),
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turns", type=int, default=15)
    base, times, results = jaxsim.model("shift-hiv"), {label: [] for label in CASES}, {}
    models = {k: functools.reduce(lambda m, each: m.add(*each), v.items(), base) for k, v in CASES.items()}
    for _ in range(1 + parser.parse_args().turns):
        for label, model in models.items():
            started = time.perf_counter()
            results[label] = jaxsim.run(model, years=50, replicates=2, outputs=list(base.outputs()))
            times[label].append(time.perf_counter() - started)
    for label, own in times.items():
        ratios = [a / b for a, b in zip(own[1:], times["nothing added"][1:], strict=True)]
        low, median, high = statistics.quantiles(ratios)
        same = results[label].equals(results["nothing added"])
        print(f"{label:48}{median:6.3f} (quartiles {low:.2f}-{high:.2f}); the same numbers: {same}")


if __name__ == "__main__":
    main()
