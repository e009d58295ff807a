"""Turn a file's alleles into repeat counts, and notice when they are unlikely to be such."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from amis_workers.genetics.errors import GeneticsError, listing
from amis_workers.genetics.genepop import MISSING, Genepop
from amis_workers.genetics.selection import find

OFF_LADDER_CHOICES = ("error", "drop", "round", "drop-locus")
MAX_MOTIF = 100
MAX_GENES = 20_000

_SHORTEST_FRAGMENT = 75  # base pairs: two primers and a few repeats; few microsatellites have so many repeats
_ALLELES_TO_SHOW_A_LADDER = 5


@dataclass(frozen=True)
class _Genes:
    """The typed gene copies at one locus: each one's allele, deme and line in the file."""

    alleles: NDArray[np.int64]
    demes: NDArray[np.int64]
    lines: NDArray[np.int64]


def tabulate(repeats: NDArray[np.int64], demes: NDArray[np.int64]) -> NDArray[np.int64]:
    """Counts of genes by (deme, repeats above the shortest allele): all that the likelihood depends on."""
    counts = np.zeros((2, np.ptp(repeats) + 1), dtype=np.int64)
    np.add.at(counts, (demes, repeats - repeats.min()), 1)
    return counts


def count_repeats(
    data: Genepop, demes: list[list[int]], loci: list[int], motif: object, off_ladder: str
) -> tuple[list[NDArray[np.int64]], list[str]]:
    """A table of counts for each usable locus, and warnings about the data."""
    tables = []
    concerns: dict[str, list[str]] = {}  # a warning's text, and the loci that it is about
    for locus, length in zip(loci, _motif_lengths(data, loci, motif), strict=True):
        name, genes = data.loci[locus], _gather(data, demes, locus)
        if len(genes.alleles) > MAX_GENES:
            raise GeneticsError(f"Locus {name!r} has more than the limit of {MAX_GENES:,} gene copies.", "populations")
        repeats, is_off = _place_on_ladder(genes.alleles, length)
        kept = np.ones_like(is_off)
        if is_off.any():
            if off_ladder == "error":
                raise _off_ladder_error(name, length, genes, is_off)
            concerns.setdefault(_OFF_LADDER_WARNINGS[off_ladder], []).append(f"{name} ({is_off.sum()} gene copies)")
            if off_ladder == "drop-locus":
                continue
            if off_ladder == "drop":
                kept = ~is_off
        if not kept.any():
            concerns.setdefault("Loci with no typed gene copy were left out: {}.", []).append(name)
            continue
        if doubt := _doubt(repeats[kept], _shortest_allele(data, locus), motif_is_set=motif is not None):
            concerns.setdefault(doubt, []).append(name)
        if data.haploid[locus] and not all(data.haploid[other] for other in loci):
            concerns.setdefault(_MIXED_PLOIDY, []).append(name)
        tables.append(tabulate(repeats[kept], genes.demes[kept]))
    warnings = [text.format(listing(names)) for text, names in concerns.items()]
    if not tables:
        raise GeneticsError(" ".join(["No usable locus is left.", *warnings]), "loci")
    for deme in range(len(demes)):
        if not any(counts[deme].any() for counts in tables):
            warnings.append(f"Deme {deme + 1} has no typed gene copy, so it stands for an unsampled population.")
    return tables, warnings


_OFF_LADDER_WARNINGS = {
    "drop": "Off-ladder alleles were treated as missing at {}.",
    "round": "Off-ladder alleles were rounded to the nearest whole repeat at {}.",
    "drop-locus": "Loci with off-ladder alleles were left out: {}.",
}
_MIXED_PLOIDY = (
    "Haploid loci ({}) are mixed with diploid ones, but the model gives all loci the same number of gene copies and "
    "the same mutation rate. Leave them out with `loci`, or check that the genotypes kept their leading zeros."
)


def _gather(data: Genepop, demes: list[list[int]], locus: int) -> _Genes:
    alleles, labels, lines = [], [], []
    for deme, members in enumerate(demes):
        for population in (data.populations[index] for index in members):
            individuals, copies = np.nonzero(population.alleles[:, locus] != MISSING)
            alleles.append(population.alleles[individuals, locus, copies].astype(np.int64))
            labels.append(np.full(len(individuals), deme))
            lines.append(population.lines[individuals])
    return _Genes(np.concatenate(alleles), np.concatenate(labels), np.concatenate(lines))


def _motif_lengths(data: Genepop, loci: list[int], motif: object) -> list[int]:
    lengths: list[object]
    if isinstance(motif, Mapping):
        by_locus = {find(name, data.loci, "locus", "motif"): length for name, length in motif.items()}
        if absent := [data.loci[locus] for locus in loci if locus not in by_locus]:
            raise GeneticsError(f"No motif length is given for {listing(absent)}.", "motif")
        lengths = [by_locus[locus] for locus in loci]
    elif isinstance(motif, list | tuple):
        if len(motif) != len(loci):
            raise GeneticsError(f"{len(motif)} motif lengths are given for {len(loci)} chosen loci.", "motif")
        lengths = list(motif)
    else:
        lengths = [1 if motif is None else motif] * len(loci)
    return [whole_number(length, "A motif length", MAX_MOTIF, "motif") for length in lengths]


def whole_number(value: object, what: str, largest: int, key: str) -> int:
    """An option's value as a count from 1 to `largest`; 1e3 is one."""
    if isinstance(value, int | float) and not isinstance(value, bool) and 1 <= value <= largest and value % 1 == 0:
        return int(value)
    raise GeneticsError(f"{what} must be a whole number from 1 to {largest:,}, not {value!r}.", key)


def _place_on_ladder(alleles: NDArray[np.int64], motif: int) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """The nearest rung (the shorter, in a tie) of the ladder that most genes are on, and which genes are off it."""
    offset = np.bincount(alleles % motif, minlength=1).argmax()
    return (alleles - offset + (motif - 1) // 2) // motif, alleles % motif != offset


def _off_ladder_error(name: str, motif: int, genes: _Genes, is_off: NDArray[np.bool_]) -> GeneticsError:
    culprits, first = np.unique(genes.alleles[is_off], return_index=True)
    places = listing(
        f"{allele} (line {line})" for allele, line in zip(culprits, genes.lines[is_off][first], strict=True)
    )
    return GeneticsError(
        f"Locus {name!r} has alleles off its ladder of {motif}-base repeats, which passes through "
        f"{np.bincount(genes.alleles[~is_off]).argmax()}: {places}. Check the motif, or set off_ladder to "
        '"drop" (treat such alleles as missing), "round" (to the nearest repeat) or "drop-locus".',
        "off_ladder",
    )


def _shortest_allele(data: Genepop, locus: int) -> int:
    """Over the whole file, since alleles were coded before any population was chosen."""
    alleles = np.concatenate([population.alleles[:, locus] for population in data.populations])
    return int(alleles[alleles != MISSING].min())


def _doubt(repeats: NDArray[np.int64], shortest: int, motif_is_set: bool) -> str | None:
    """A warning, with a place for locus names, if these do not look like repeat counts."""
    distinct = np.unique(repeats)
    skips_rungs = len(distinct) >= _ALLELES_TO_SHOW_A_LADDER and np.gcd.reduce(np.diff(distinct)) > 1
    if motif_is_set:
        return "Alleles at {} always differ by several repeats: is the motif longer?" if skips_rungs else None
    if skips_rungs or shortest >= _SHORTEST_FRAGMENT:
        return (
            "Alleles at {} look like fragment lengths, but no motif is set, so each base counts as a repeat and theta "
            "will be too large. Set `motif` to the repeat's length (motif = 1 if these are repeat counts)."
        )
    if shortest == 1:
        return (
            "Alleles at {} are numbered from 1, so they may be labels. The stepwise model needs repeat counts or "
            "fragment lengths; set motif = 1 if these are repeat counts."
        )
    return None
