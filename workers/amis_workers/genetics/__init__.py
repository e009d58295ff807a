"""Coalescent likelihoods for microsatellite data in Genepop files. Numba is imported at the first evaluation."""

from amis_workers.genetics.errors import GeneticsError
from amis_workers.genetics.model import OPTIONS, load_model
from amis_workers.genetics.pilot import choose_histories

__all__ = ["OPTIONS", "GeneticsError", "choose_histories", "load_model"]
