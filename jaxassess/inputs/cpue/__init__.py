"""Standardising catch rates, and depredation from them."""

from .depredation import depredation
from .model import CPUEModel
from .results import cpue_index, cpue_influence, select_terms
