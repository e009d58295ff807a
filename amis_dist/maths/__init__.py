"""The mathematics: pure NumPy and SciPy, with no Dask and no I/O.

Every proposal density is kept relative to the prior, so a log weight is log_likelihood - log_proposal in any
coordinates.
"""

from amis_dist.maths.adaptation import Adaptation, Progress
from amis_dist.maths.estimates import Estimates, Estimator
from amis_dist.maths.method import Method
from amis_dist.maths.plan import Draws, Plan
from amis_dist.maths.priors import JointPrior, Prior, make_prior
from amis_dist.maths.proposals import Proposal
from amis_dist.maths.recycling import Recycler

__all__ = [
    "Adaptation",
    "Draws",
    "Estimates",
    "Estimator",
    "JointPrior",
    "Method",
    "Plan",
    "Prior",
    "Progress",
    "Proposal",
    "Recycler",
    "make_prior",
]
