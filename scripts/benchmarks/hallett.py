"""The Hallett model's default run, warm, in clocks. The target is at most half of one."""

import statistics

from clock import clock, timed

import jaxsim


def main() -> None:
    cold = timed(lambda: jaxsim.run("hallett"))
    warm = statistics.median(timed(lambda: jaxsim.run("hallett")) for _ in range(5))
    yardstick = clock()
    print(f"One clock is {yardstick:.1f} s.")
    print(f"First run: {cold:.2f} s, {cold / yardstick:.3f} clocks.")
    print(f"Warm run: {warm:.2f} s, {warm / yardstick:.3f} clocks, against a target of 0.5.")


if __name__ == "__main__":
    main()
