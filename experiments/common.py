"""What the experiments share: their options, and where their tables and figures go."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure


def parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with `--out`, to which a script adds its own options."""
    options = argparse.ArgumentParser(description=description)
    options.add_argument("--out", type=Path, default=Path("out/experiments"), help="folder for the results")
    return options


def save(folder: Path, name: str, table: pd.DataFrame, figure: Figure | None = None) -> None:
    """Print the table, and write `name.csv` and `name.png`."""
    folder.mkdir(parents=True, exist_ok=True)
    table.to_csv(folder / f"{name}.csv", index=False)
    if figure is not None:
        figure.savefig(folder / f"{name}.png", dpi=110)
    print(f"\n{name}\n{table.to_string(index=False, float_format='{:.4g}'.format)}", flush=True)
