"""The mode with its uncertainty, the Laplace approximation, and NUTS, for any model."""

from .mode.batched import fit_many
from .mode.result import Fit
from .mode.search import evaluate, fit
from .posterior.result import Posterior
from .posterior.stopping import sample
