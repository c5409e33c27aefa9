"""The mode with its uncertainty, the Laplace approximation, and NUTS, for any model."""

from .batched import fit_many
from .fitting import evaluate, fit
from .posterior import Posterior
from .result import Fit
from .sampling import sample
