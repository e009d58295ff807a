"""One parameter's prior, from a plain name and its parameters to a frozen scipy distribution."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from scipy import stats

from amis_dist.config.table import Table, suggestion
from amis_dist.errors import InputError

EXAMPLE = '{ dist = "uniform", low = 0, high = 1 }'
_SCIPY_PREFIX = "scipy."


@dataclass(frozen=True)
class Family:
    build: Callable[..., Any]
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()
    positive: tuple[str, ...] = ()
    unbounded: tuple[str, ...] = ()
    note: str = ""

    def usage(self, name: str) -> str:
        parts = [", ".join(self.required), f"optionally {', '.join(self.optional)}" if self.optional else ""]
        return f"{name} takes {self.note or ' and '.join(filter(None, parts))}."


def _width(low: float, high: float) -> float:
    if low >= high:
        raise InputError(f"must be above low ({low:g}), not {high:g}.", "high")
    return high - low


def _scale(scale: float | None, rate: float | None) -> float:
    if scale is not None and rate is None:
        return scale
    if rate is not None and scale is None:
        return 1 / rate
    raise InputError("give either scale or rate (which is 1 / scale).")


def _loguniform(low: float, high: float) -> Any:
    _width(low, high)
    return stats.loguniform(low, high)


def _truncated_normal(mean: float, sd: float, low: float = -math.inf, high: float = math.inf) -> Any:
    _width(low, high)
    return stats.truncnorm((low - mean) / sd, (high - mean) / sd, mean, sd)


def _lognormal(mu: float, sigma: float) -> Any:
    if abs(mu) > 700:
        raise InputError(f"is the mean of the parameter's natural logarithm, so {mu:g} is out of range.", "mu")
    return stats.lognorm(sigma, scale=math.exp(mu))


FAMILIES = {
    "uniform": Family(lambda low, high: stats.uniform(low, _width(low, high)), ("low", "high")),
    "loguniform": Family(_loguniform, ("low", "high"), positive=("low",)),
    "normal": Family(lambda mean, sd: stats.norm(mean, sd), ("mean", "sd"), positive=("sd",)),
    "truncated-normal": Family(
        _truncated_normal, ("mean", "sd"), ("low", "high"), positive=("sd",), unbounded=("low", "high")
    ),
    "half-normal": Family(lambda scale: stats.halfnorm(0, scale), ("scale",), positive=("scale",)),
    "lognormal": Family(
        _lognormal, ("mu", "sigma"), positive=("sigma",), note="mu and sigma, the mean and sd of the natural logarithm"
    ),
    "gamma": Family(
        lambda shape, scale=None, rate=None: stats.gamma(shape, scale=_scale(scale, rate)),
        ("shape",),
        ("scale", "rate"),
        positive=("shape", "scale", "rate"),
        note="shape, and either scale or rate",
    ),
    "exponential": Family(
        lambda scale=None, rate=None: stats.expon(scale=_scale(scale, rate)),
        (),
        ("scale", "rate"),
        positive=("scale", "rate"),
        note="either scale or rate",
    ),
    "beta": Family(
        lambda alpha, beta, low=0.0, high=1.0: stats.beta(alpha, beta, low, _width(low, high)),
        ("alpha", "beta"),
        ("low", "high"),
        positive=("alpha", "beta"),
    ),
    "half-cauchy": Family(lambda scale: stats.halfcauchy(0, scale), ("scale",), positive=("scale",)),
}

_SYNONYMS = {"gaussian": "normal", "truncnorm": "truncated-normal", "truncnormal": "truncated-normal"}


def read_distribution(table: Table) -> Any:
    """The distribution of a table such as EXAMPLE, whose key `periodic` is the caller's to read."""
    if "dist" not in table:
        misspelt = next((key for key in table.entries if key.lower().startswith("dis")), None)
        mend = 'unknown key. Did you mean "dist"?' if misspelt else f'the key "dist" is missing, as in {EXAMPLE}.'
        raise table.error(misspelt, mend)
    name, family = _find_family(table)
    keys = (*family.required, *family.optional)
    for key in table.entries:
        if key not in ("dist", "periodic", *keys):
            offer = suggestion(key, (*keys, "periodic"))
            mend = f"{offer} " if offer.endswith("?") else ""
            raise table.error(key, f"unknown key. {mend}{family.usage(name)}")
    for key in family.required:
        if key not in table:
            raise table.error(key, f"missing. {family.usage(name)}")

    values = {key: table.number(key) for key in keys if key in table}
    for key, value in values.items():
        if math.isinf(value) and key not in family.unbounded:
            raise table.error(key, "must be finite, since a prior must integrate to one.")
        if key in family.positive and value <= 0:
            raise table.error(key, f"must be above zero for a {name} prior, not {value:g}.")
    with table.blamed():
        distribution = family.build(**values)
    if math.isnan(distribution.support()[0]):
        raise table.error(None, f"these parameters are outside the range that {name} allows.")
    return distribution


def _find_family(table: Table) -> tuple[str, Family]:
    written = table.text("dist").strip().lower()
    if written.startswith(_SCIPY_PREFIX):
        return written, _scipy_family(written.rpartition(".")[2], table)
    bare = re.sub(r"[-_ ]", "", written)
    name = {name.replace("-", ""): name for name in FAMILIES}.get(bare) or _SYNONYMS.get(bare)
    if name is None:
        if isinstance(getattr(stats, written, None), stats.rv_continuous):
            mend = f'For scipy\'s, with its own parameters, write "{_SCIPY_PREFIX}{written}". '
        else:
            mend = ""
        raise table.error("dist", f'unknown distribution "{written}". {mend}{suggestion(written, FAMILIES)}')
    return name, FAMILIES[name]


def _scipy_family(name: str, table: Table) -> Family:
    generator = getattr(stats, name, None)
    if not isinstance(generator, stats.rv_continuous):
        raise table.error("dist", f'scipy.stats has no continuous distribution "{name}".')
    shapes = tuple(generator.shapes.replace(",", " ").split()) if generator.shapes else ()
    return Family(generator, shapes, ("loc", "scale"), positive=("scale",), unbounded=shapes)
