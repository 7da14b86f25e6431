"""A warm default replicate of SHIFT with HIV, against one without. The targets are 1.5 times and 1.5 GB."""

import functools
import statistics

from clock import peak_gigabytes, timed

import jaxsim


def main() -> None:
    with_hiv, without = (functools.partial(jaxsim.run, name, replicates=1) for name in ("shift-hiv", "shift"))
    with_hiv()
    memory = peak_gigabytes()
    without()
    # Taking turns lets both feel the same noise.
    pairs = [(timed(with_hiv), timed(without)) for _ in range(7)]
    slow, fast = (statistics.median(each) for each in zip(*pairs, strict=True))
    print(f"Warm replicate: shift-hiv {slow:.2f} s, shift {fast:.2f} s.")
    print(f"Ratio: {statistics.median(a / b for a, b in pairs):.2f}, against a target of 1.5.")
    print(f"Peak memory of shift-hiv: {memory:.2f} GB, against a target of 1.5.")


if __name__ == "__main__":
    main()
