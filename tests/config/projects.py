"""A user's folder with a config and a model, for the tests of configs and of commands."""

import contextlib
import sys
import textwrap
from pathlib import Path

LIKELIHOOD = 'python = "model.py:log_likelihood"'
PRIOR = 'a = { dist = "normal", mean = 0, sd = 1 }\nb = { dist = "uniform", low = -5, high = 5 }'
SAMPLER = "target_ess = 200\nseed = 1\nworkers = 0"
MODEL = """
    def log_likelihood(x):
        return -0.5 * ((x[0] - 1) ** 2 + (x[1] / 0.5) ** 2)
"""


class Project:
    def __init__(self, folder):
        self.folder = folder
        self.config = folder / "config.toml"
        self.store = folder / "config.zarr"

    def write(self, likelihood=LIKELIHOOD, prior=PRIOR, sampler=SAMPLER, model=MODEL, more=""):
        self.file("model.py", model)
        return self.file("config.toml", f"[likelihood]\n{likelihood}\n[prior]\n{prior}\n[sampler]\n{sampler}\n{more}\n")

    def file(self, name, text):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path


@contextlib.contextmanager
def forgetting_models(root):
    """Undo the imports from under `root`, as the end of a process would."""
    path, before = list(sys.path), set(sys.modules)
    try:
        yield
    finally:
        sys.path[:] = path
        for name in set(sys.modules) - before:
            if Path(getattr(sys.modules[name], "__dict__", {}).get("__file__") or "").is_relative_to(root):
                del sys.modules[name]
