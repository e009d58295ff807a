"""Whether a run's estimates can be trusted, and what to do if not."""

PARETO_LIMIT = 0.7
_MIN_ESS = 50
# Among nearly equal weights the few that stand out can fit a large k and yet change no estimate.
_HARMLESS_WEIGHT = 5


def objections(*, warm_up: bool, beta: float, ess: float, pareto_k: float, largest_share: float) -> list[str]:
    """Reasons not to trust a run; none if it is reliable. `largest_share` is the largest normalised weight."""
    if ess == 0:
        return [
            "No particle has a positive likelihood. Check the likelihood at a point that you know to be good, "
            "then narrow the prior or give a `start`."
        ]
    found = []
    if warm_up:
        reached = f" (it had reached likelihood^{beta:.2g})" if beta < 1 else ""
        found.append(
            f"The run stopped during its warm-up{reached}, so the posterior and the evidence may be far off. "
            "Continue it with a larger `max_evaluations`, or give a `start` near the posterior."
        )
    if ess < _MIN_ESS:
        found.append(f"The effective sample size is only {ess:.0f}, too few for error bars. Continue the run.")
    elif pareto_k > PARETO_LIMIT and largest_share * ess > _HARMLESS_WEIGHT:
        found.append(
            f"The weights are heavy-tailed (Pareto k = {pareto_k:.2f}, above {PARETO_LIMIT}), so the ESS and the error "
            "bars are too hopeful. Continue the run. If that does not help, make a noisy likelihood quieter "
            "(a spread near 1 in its log), raise `exploration`, or reparameterise."
        )
    return found
