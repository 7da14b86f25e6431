"""Does MAC's Markov estimator, given the paper's surveys, return the paper's Tables S7 and S9?"""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.common import parser, save
from jaxsim.models.mac import layout, mixing, timing


def main() -> None:
    options = parser(__doc__).parse_args()
    estimated, figure = timing.estimate(), Figure(figsize=(12, 4), layout="constrained")
    bins = [f"{low}-{high}" for low, high in zip(layout.BIN_LOWEST, layout.BIN_HIGHEST, strict=True)]
    cells = pd.MultiIndex.from_product(
        [layout.GROUPS, layout.AGE_EDGES[1:], bins], names=["group", "before_age", "degree"]
    )
    table = pd.DataFrame({"estimated": estimated.ravel(), "published": mixing.TIMING.ravel()}, cells)
    for group, axes in enumerate(figure.subplots(1, 3, sharey=True)):
        for colour, index in enumerate(range(0, layout.BINS, 2)):
            for values, style, label in (
                (estimated, "-", f"degree {bins[index]}"),
                (mixing.TIMING, "o:", None),
            ):
                axes.plot(
                    layout.AGE_EDGES[1:], values[group, :, index], style, color=f"C{colour}", label=label
                )
        axes.set(title=layout.GROUPS[group], xlabel="age", ylabel="share of lifetime partnerships begun")
    axes.legend(title="solid: ours; dotted: published")
    save(options.out, "mac_timing", table.reset_index(), figure)

    # Both are 1 by the end of the last age group, so that one is left out.
    gaps = np.abs(estimated - mixing.TIMING)[:, :-1]
    summary = {
        "mean_gap": gaps.mean((1, 2)),
        "largest": gaps.max((1, 2)),
        "mean_from_25": gaps[:, 2:].mean((1, 2)),
    }
    save(options.out, "mac_timing_gaps", pd.DataFrame({"group": layout.GROUPS} | summary))


if __name__ == "__main__":
    main()
