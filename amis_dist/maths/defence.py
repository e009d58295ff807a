"""What is added to a fitted mixture, the core, to make it a safe proposal."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from amis_dist.maths.arrays import weighted_moments
from amis_dist.maths.mixture import Mixture
from amis_dist.maths.tempering import sharpen

_SMALL_MODES_SHARE = 0.1  # split evenly, it is the least that a component draws
_MAX_SCOUTS_SHARE = 0.4
_MIN_TAIL = 0.05
_EARLY_ROAMING = 0.4
_LASTING_ROAMING = 0.015
_PRIOR_PART = 0.3  # of the roaming draws
_MIN_INFLATION = 0.06
_INFLATION = 0.5


def roaming_share(ndim: int, n_drawn: int, beta: float, exploration: float) -> float:
    """The share of draws that look for other modes: large at first, and smaller where blind search finds little."""
    early = _EARLY_ROAMING * min(1, (3.5 / ndim) ** 2) * exploration**0.5 / (1 + (n_drawn / (2000 * exploration)) ** 2)
    return min(_LASTING_ROAMING + early * (1 if beta == 1 else 0.25), 0.5)


def inflation(ndim: int, divergence: float) -> float:
    """By how much to widen a core that may have this divergence: too wide costs little, and too narrow a lot."""
    return float(1 + max(_MIN_INFLATION, _INFLATION * np.sqrt(min(divergence, 1))) / np.sqrt(ndim))


def defend(core: Mixture, misfit: float, roaming: float, scouts: Sequence[Mixture], scout_share: float) -> Mixture:
    """The core, with heavier tails the worse it fits; then wide copies of it, the scouts, and the prior."""
    weights = np.maximum(core.weights, _SMALL_MODES_SHARE / len(core))
    core = replace(core, weights=weights / weights.sum(), tails=np.full(len(core), min(_MIN_TAIL + misfit / 2, 0.3)))
    scout_share = min(scout_share, _MAX_SCOUTS_SHARE / max(len(scouts), 1))
    wide_share = (1 - _PRIOR_PART) * roaming
    parts = [(1 - wide_share - scout_share * len(scouts), core), (wide_share, _wide_copies(core))]
    mixture = Mixture.join(parts + [(scout_share, scout) for scout in scouts])
    return replace(mixture, prior_share=_PRIOR_PART * roaming)


def _wide_copies(core: Mixture) -> Mixture:
    """Two Gaussians like tempered versions of the whole core, between it and the prior in width."""
    mean, between = weighted_moments(core.means, core.weights)
    cov = between + np.tensordot(core.weights, core.factors @ core.factors.transpose(0, 2, 1), 1)
    whole = Mixture.gaussian(mean, cov + 1e-12 * np.diag(np.diag(cov)), core.warp)
    narrowness = np.exp(-whole.log_volumes[0] / core.ndim)
    near, far = 3.5, max(7.0, np.sqrt(3.5 * narrowness))
    return Mixture.join([(0.5, sharpen(whole, near**-2)), (0.5, sharpen(whole, far**-2))])
