"""Build the coalescent likelihood from a config's [likelihood] table."""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from amis_workers.genetics.demography import Demography
from amis_workers.genetics.errors import GeneticsError, listing, suggestion
from amis_workers.genetics.genepop import read_genepop
from amis_workers.genetics.repeats import OFF_LADDER_CHOICES, count_repeats, whole_number
from amis_workers.genetics.selection import choose_demes, choose_loci

OPTIONS = ("model", "data", "populations", "loci", "motif", "off_ladder", "histories")
MAX_HISTORIES = 10**7

_HISTORIES_BEFORE_PILOT = 100


@dataclass(frozen=True, eq=False)
class CoalescentLikelihood:
    """The log of an unbiased estimate of the likelihood. `loci` holds counts of genes by (deme, repeat number)."""

    loci: tuple[NDArray[np.int64], ...] = field(repr=False)
    demography: Demography
    histories: int | Literal["auto"]
    warnings: list[str] = field(default_factory=list)

    def __call__(self, x: Sequence[float], rng: np.random.Generator) -> float:
        # Numba takes a second to import, and checking a config or a data file has no need of it.
        from amis_workers.genetics.estimator import estimate_log_likelihood

        histories = _HISTORIES_BEFORE_PILOT if self.histories == "auto" else self.histories
        return estimate_log_likelihood(self.loci, self.demography.islands(x), histories, rng)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # A worker compiles as it loads the likelihood, so that its first call is not slow, or past a timeout.
        import_module("amis_workers.genetics.estimator")
        self.__dict__.update(state)

    def with_histories(self, histories: int) -> "CoalescentLikelihood":
        """The same likelihood, estimated from this many histories a locus."""
        return replace(self, histories=_check_histories(histories))

    @property
    def fingerprint(self) -> str:
        """A hash of all that decides the values, and of nothing else: saving the file another way keeps it."""
        content = [[counts.tolist() for counts in self.loci], self.demography.names, self.histories]
        return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def load_model(options: Mapping[str, Any], names: Sequence[str], folder: Path) -> CoalescentLikelihood:
    """The likelihood that `options` describe, over the parameters `names`. The data's path starts from `folder`."""
    for key in options:
        if key not in OPTIONS:
            raise GeneticsError(
                f"The coalescent model has no option {key!r}.{suggestion(key, OPTIONS)} It has {listing(OPTIONS)}.", key
            )
    _choice(options, "model", ("two-island",))
    off_ladder = _choice(options, "off_ladder", OFF_LADDER_CHOICES)
    histories = _check_histories(options.get("histories", "auto"))
    demography = Demography.from_names(names)
    if not isinstance(options.get("data"), str | Path):
        raise GeneticsError('The coalescent model needs a Genepop file: data = "sample.gen".', "data")
    data = read_genepop(Path(folder) / Path(options["data"]).expanduser())
    demes = choose_demes(data, options.get("populations"), demography.n_demes)
    loci = choose_loci(data, options.get("loci"))
    tables, warnings = count_repeats(data, demes, loci, options.get("motif"), off_ladder)
    return CoalescentLikelihood(tuple(tables), demography, histories, warnings)


def _choice(options: Mapping[str, Any], key: str, choices: Sequence[str]) -> str:
    """The option's value among `choices`, whose first is the default."""
    value = options.get(key, choices[0])
    word = "-".join(str(value).lower().replace("_", " ").split())
    if word not in choices:
        allowed = " or ".join(f'"{choice}"' for choice in choices)
        raise GeneticsError(f"{key} must be {allowed}, not {value!r}.{suggestion(word, choices)}", key)
    return word


def _check_histories(value: object) -> int | Literal["auto"]:
    if isinstance(value, str) and value.strip().lower() == "auto":
        return "auto"
    return whole_number(value, 'histories, unless it is "auto",', MAX_HISTORIES, "histories")
