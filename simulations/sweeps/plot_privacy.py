"""Draws the figures of docs/privacy.md from the two privacy sweeps, and prints their points. Needs matplotlib.

    python plot_privacy.py runs/privacy-epsilon runs/privacy-cohort docs/figures
"""

import argparse
import json
from collections.abc import Callable
from pathlib import Path
from statistics import mean
from typing import Any

import matplotlib
from matplotlib.figure import Figure

Result = dict[str, Any]


def gain(result: Result) -> float:
    return result["macro_f1"]["final"] - result["macro_f1"]["labels_only"]


def draw(sweep: Path, position: Callable[[Result], int], axis_label: str, out: Path) -> None:
    results = [json.loads(path.read_text()) for path in sorted(sweep.glob("runs/*/result.json"))]
    private = [result for result in results if result["privacy"]["epsilon"] is not None]
    plain = [gain(result) for result in results if result["privacy"]["epsilon"] is None]
    if not private or not plain:
        raise SystemExit(f"{sweep} needs finished runs with and without a budget: run the sweep first")
    positions = sorted({position(result) for result in private})
    means = [mean(gain(result) for result in private if position(result) == at) for at in positions]
    print(axis_label, {at: round(value, 2) for at, value in zip(positions, means)}, f"no noise {mean(plain):.2f}")

    figure = Figure(figsize=(4.6, 2.8), layout="constrained")
    axes = figure.subplots()
    axes.axhline(0, color="0.8")
    axes.axhline(mean(plain), color="0.4", linestyle="--", label="without noise")
    axes.plot(positions, means, marker="o", color="C0", label="with noise")
    axes.scatter([position(result) for result in private], [gain(result) for result in private], 8, "C0", alpha=0.4)
    axes.set(xscale="log", xlabel=axis_label, ylabel="Macro-F1 above labels only")
    axes.set_xticks(positions, [f"{at:,}" for at in positions])
    axes.minorticks_off()
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": "capmatch"}):
        figure.savefig(out, metadata={"Date": None})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("epsilon_sweep", "cohort_sweep", "out"):
        parser.add_argument(name, type=Path)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    draw(
        options.epsilon_sweep,
        lambda result: round(result["privacy"]["epsilon"]),
        "Epsilon (UCI HAR, 19 clients)",
        options.out / "gain-by-epsilon.svg",
    )
    draw(
        options.cohort_sweep,
        lambda result: len(result["wearers"]["clients"]),
        "Synthetic clients, at epsilon 1",
        options.out / "gain-by-cohort.svg",
    )


if __name__ == "__main__":
    main()
