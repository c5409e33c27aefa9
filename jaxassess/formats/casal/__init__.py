"""Reads the older CASAL's population.csl and estimation.csl, and restates them as Casal2 blocks."""

from .files import find_population_file
from .reader import read_casal
