"""How much of a job's walltime can be used."""

import os
import time

START_VARIABLE = "AMIS_JOB_START"  # set by the script's first line, so that slow set-up lines count
DEADLINE_VARIABLE = "AMIS_WORKER_DEADLINE"


def worker_seconds(walltime: float) -> float:
    """How long a worker job evaluates. The rest is for the site's prologue and for handing in the last values."""
    return walltime - min(max(0.05 * walltime, 5), 120)


def controller_seconds(walltime: float) -> float:
    """How long a controller job runs. The rest is for stopping cleanly and submitting the next job."""
    return walltime - min(max(0.1 * walltime, 15), 300)


def job_start() -> float:
    """When the job that this process is in began, in Unix time."""
    return float(os.environ.get(START_VARIABLE) or time.time())
