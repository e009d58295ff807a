"""The paper's comparison of the naive, original and modified schemes. From the top of the checkout:

    python -m examples.paper.compare_schemes -o schemes.png

The replicates run the set-up of config.toml, but on a smooth surface that is fitted once to a grid of estimates.
"""

import argparse
import itertools
import sys
import tomllib
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from amis_workers.genetics import load_model
from benchmarks.in_memory import box_prior, run_in_memory
from examples.paper.surface import DISTANCES, Posterior, fit_surface

CONFIG = Path(__file__).with_name("config.toml")
SCHEMES = ("naive", "original", "modified")


def print_table(distances: np.ndarray) -> None:
    """`distances` is (replicates, schemes, distances). Schemes share their seeds, so ratios are resampled in pairs."""
    n = len(distances)
    print(f"\n| Mean ± standard error | {' | '.join(DISTANCES)} |\n|---|---|---|---|")
    errors = distances.std(axis=0, ddof=1) / np.sqrt(n)
    for scheme, means, row_errors in zip(SCHEMES, distances.mean(axis=0), errors, strict=True):
        cells = (f"{mean:.2e} ± {error:.1e}" for mean, error in zip(means, row_errors, strict=True))
        print(f"| {scheme} | {' | '.join(cells)} |")
    print(f"\n| Ratio of means (95% interval) | {' | '.join(DISTANCES)} |\n|---|---|---|---|")
    resampled = distances[np.random.default_rng(0).integers(n, size=(4000, n))].mean(axis=1)
    for below, above in itertools.combinations(range(len(SCHEMES)), 2):
        ratios = distances[:, above].mean(axis=0) / distances[:, below].mean(axis=0)
        lows, highs = np.quantile(resampled[:, above] / resampled[:, below], [0.025, 0.975], axis=0)
        cells = (f"{r:.2f} ({low:.2f} to {high:.2f})" for r, low, high in zip(ratios, lows, highs, strict=True))
        print(f"| {SCHEMES[above]} / {SCHEMES[below]} | {' | '.join(cells)} |")


def draw_box_plots(distances: np.ndarray, path: Path) -> None:
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    for column, axes in enumerate(figure.subplots(1, len(DISTANCES))):
        axes.boxplot(distances[:, :, column], widths=0.55, flierprops={"markersize": 3})
        axes.set_xticks([1, 2, 3], [f"({letter}) {scheme}" for letter, scheme in zip("abc", SCHEMES, strict=True)])
        axes.set(title=DISTANCES[column], yscale="log")
    figure.supylabel(f"Distance, {len(distances)} replicates", fontsize="medium")
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("-o", "--output", type=Path, default=Path("schemes.png"), help="default: schemes.png")
    parser.add_argument("--replicates", type=int, default=100, help="default: 100")
    parser.add_argument("--histories", type=int, default=200, help="for each estimate on the grid (default: 200)")
    arguments = parser.parse_args()
    if arguments.replicates < 2:
        parser.error("a comparison needs at least 2 replicates")

    config = tomllib.loads(CONFIG.read_text(encoding="utf-8"))
    names = list(config["prior"])
    box = np.array([[config["prior"][name][end] for name in names] for end in ("low", "high")])
    likelihood = load_model(config["likelihood"], names, CONFIG.parent).with_histories(arguments.histories)
    surface, residual = fit_surface(partial(likelihood, rng=np.random.default_rng(1)), box, n_nodes=26)
    posterior = Posterior(surface)
    print(f"Surface: residuals {residual:.2f}, log evidence {posterior.log_evidence:.2f}")
    for name, mean, sd in zip(names, posterior.mean, posterior.sd, strict=True):
        print(f"  {name}: mean {mean:.4f}, sd {sd:.4f}")

    method = {key: config["sampler"][key] for key in ("proposal", "schedule")}
    distances = np.empty((arguments.replicates, len(SCHEMES), len(DISTANCES)))
    for seed in range(arguments.replicates):
        for column, scheme in enumerate(SCHEMES):
            run = run_in_memory(surface, box_prior(*box), seed=seed, scheme=scheme, **method)
            distances[seed, column] = posterior.distances(run.samples, run.log_weights)
        print(f"replicate {seed + 1} of {arguments.replicates}", file=sys.stderr)
    print_table(distances)
    draw_box_plots(distances, arguments.output)


if __name__ == "__main__":
    main()
