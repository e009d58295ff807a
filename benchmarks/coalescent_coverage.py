"""How often 90% posterior intervals cover the truth, over small data sets that msprime simulates from the prior.

python -m benchmarks.coalescent_coverage
"""

import argparse
import tempfile
from pathlib import Path

import numpy as np
from scipy import stats

from amis_workers.genetics import load_model
from benchmarks.in_memory import run_in_memory
from examples.two_islands.simulate import simulate_repeats, write_genepop

THETA, MIGRATION = stats.loguniform(0.5, 10), stats.loguniform(0.05, 5)
MODELS = {
    "one deme": {"theta": THETA},
    "unequal demes": {"theta_1": THETA, "theta_2": THETA, "migration_1": MIGRATION, "migration_2": MIGRATION},
}
GENES, LOCI, HISTORIES, ESS = 12, 4, 8, 200


def rank_of_truth(prior: dict, seed: int) -> np.ndarray:
    """The posterior probability below the true value of each parameter. It is uniform if all is well."""
    rng = np.random.default_rng([len(prior), seed])
    truth = [distribution.rvs(random_state=rng) for distribution in prior.values()]
    theta, migration = truth[:2], truth[2:]
    genes = [GENES] * len(theta)
    with tempfile.TemporaryDirectory() as folder:
        repeats = simulate_repeats(theta, migration, genes, LOCI, int(rng.integers(2**32)))
        write_genepop(Path(folder, "sample.gen"), "Simulated", repeats, genes)
        likelihood = load_model({"data": "sample.gen", "motif": 1, "histories": HISTORIES}, list(prior), Path(folder))
    run = run_in_memory(lambda points: [likelihood(x, rng) for x in points], prior, target_ess=ESS, seed=seed)
    weights = np.exp(run.log_weights - run.log_weights.max())
    return weights @ (run.samples < truth) / weights.sum()


def count_covered(ranks: np.ndarray) -> np.ndarray:
    return (np.abs(ranks - 0.5) < 0.45).sum(axis=0)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--data-sets", type=int, default=60, help="for each model (default: 60)")
    n = parser.parse_args().data_sets
    low, high = stats.binom(n, 0.9).interval(0.95)
    print(f"A calibrated interval covers {low:.0f} to {high:.0f} times in {n}, with probability 0.95.\n")
    print("| Model | Parameter | Covered | p of uniform ranks (Kolmogorov-Smirnov) |\n|---|---|---|---|")
    for model, prior in MODELS.items():
        ranks = np.array([rank_of_truth(prior, seed) for seed in range(n)])
        for name, covered, column in zip(prior, count_covered(ranks), ranks.T, strict=True):
            print(f"| {model} | {name} | {covered} | {stats.kstest(column, 'uniform').pvalue:.2f} |", flush=True)


if __name__ == "__main__":
    main()
