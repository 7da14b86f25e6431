"""A warm replicate of BARS, 10,000 men for 100 years, in clocks. The targets are 2 clocks and 1.5 GB."""

import statistics

from clock import clock, peak_gigabytes, timed

import jaxsim


def main() -> None:
    jaxsim.run("bars", burn_in=0, years=1, replicates=1)
    warm = statistics.median(
        timed(lambda: jaxsim.run("bars", burn_in=90, years=10, replicates=1)) for _ in range(3)
    )
    memory, yardstick = peak_gigabytes(), clock()
    print(f"One clock is {yardstick:.1f} s.")
    print(f"Warm replicate: {warm:.1f} s, {warm / yardstick:.2f} clocks, against a target of 2.")
    print(f"Peak memory: {memory:.2f} GB, against a target of 1.5.")


if __name__ == "__main__":
    main()
