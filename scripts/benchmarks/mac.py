"""MAC's warm time and memory, dry runs included. 12,000 people with HIV may take 2 clocks and 3 GB."""

import functools
import statistics

from clock import clock, peak_gigabytes, timed

import jaxsim

# The target's size goes first, so that its peak memory owes nothing to the others.
SIZES = (12_000, 3_000, 6_000, 24_000)


def main() -> None:
    rows = []
    for size in SIZES:
        run = functools.partial(jaxsim.run, "mac", size=size, replicates=1)
        cold = timed(run)
        rows.append((size, cold, statistics.median(timed(run) for _ in range(3)), peak_gigabytes()))
    yardstick = clock()  # last, so that its memory is not counted
    print(f"One clock is {yardstick:.1f} s. Time is linear if the seconds per 1,000 stay level.")
    print("with HIV  first run (s)  warm (s)  warm (clocks)  s per 1,000  peak so far (GB)")
    for size, cold, warm, memory in rows:
        clocks, each = warm / yardstick, 1000 * warm / size
        print(f"{size:8,}{cold:15.1f}{warm:10.2f}{clocks:15.2f}{each:13.3f}{memory:18.2f}")


if __name__ == "__main__":
    main()
