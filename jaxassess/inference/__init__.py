"""The mode with its uncertainty, the Laplace approximation, and NUTS, for any model."""

from .mode.batched import fit_many
from .mode.result import Fit, solution_of
from .mode.search import evaluate, fit
from .posterior.result import Posterior, chains_of, draws_of
from .posterior.stopping import sample
