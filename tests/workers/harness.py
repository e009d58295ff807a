"""Helpers for the tests of evaluators."""

import time

import numpy as np
import psutil

from amis_workers.batch import Batch, Outcomes


def batch_of(values):
    """Points with one coordinate; point i has index 100 + i and seed 1000 + i."""
    rows = np.arange(len(values))
    return Batch(100 + rows, np.array(values, dtype=float).reshape(len(values), -1), 1000 + rows)


def evaluate(evaluator, values, seconds=600):
    """The outcomes of one request."""
    parts = []
    evaluator.evaluate(batch_of(values), seconds, parts.append)
    return Outcomes.join(parts)


def evaluate_all(evaluator, values):
    """The outcomes of every point, asking again after each failure as a dispatcher does."""
    batch, parts = batch_of(values), []
    while (n_done := sum(map(len, parts))) < len(batch):
        evaluator.evaluate(batch[n_done:], 600, parts.append)
    return Outcomes.join(parts)


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.02)
    return value


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def numbers_in(path):
    """The integers that other processes have logged to a file."""
    return [int(word) for word in path.read_text().split()] if path.exists() else []


def log(path, number):
    with path.open("a") as file:
        file.write(f"{int(number)}\n")
