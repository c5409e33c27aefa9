"""Three likelihoods as plain JAX functions of arrays, for models that are built without components.

Each gives the log likelihood of every sample, with all its constants, exactly as the observations do. Counts
may be fractional, and an empty sample has 0.
"""

from itertools import zip_longest

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Num

from ..arrays import Array, Numbers
from ..distributions import CountDistribution
from ..errors import InputError, require
from ..parameters import is_concrete


def dirichlet_multinomial_log_likelihood(
    counts: Num[Array, "*#sample bin"], expected: Num[Array, "*#sample bin"], phi: Numbers | None = None
) -> Float[Array, "*sample"]:
    """The log likelihood of length or age frequencies, as in `LengthCompositions`.

    With n fish and expected proportions p, the counts are Dirichlet-multinomial with parameters
    p (n - phi)/(phi - 1), so their variance is `phi` times the multinomial's. phi is held to at most (n + 1)/2.

    Args:
        counts: The fish in each bin, shape (..., bin).
        expected: Anything proportional to p, such as the selected numbers at length. It broadcasts against `counts`.
        phi: 1 or more, for all samples or for each. None gives the multinomial, and so does 1, where the
            gradient in phi is zero: start an optimiser above it.
    """
    counts, expected = _amounts(counts, "counts"), _amounts(expected, "expected")
    sizes = zip_longest(counts.shape[-2::-1], expected.shape[-2::-1], fillvalue=1)
    shape = (*[other if own == 1 else own for own, other in sizes][::-1], counts.shape[-1])
    _require_fit(expected, shape, "expected", whole_axes=1)
    return _log_likelihood(jnp.broadcast_to(counts, shape), _as_shares(expected), phi)


def age_at_length_log_likelihood(
    counts: Num[Array, "*sample length read_age"],
    numbers_at_age: Num[Array, "*#sample age"],
    length_at_age: Num[Array, "*#sample age length"],
    ageing_error: Num[Array, "age read_age"] | None = None,
) -> Float[Array, "*sample length"]:
    """The log likelihood of the ages read in each length bin, as in `AgeAtLength`.

    They are multinomial, with P(read age r | l) proportional to the sum over true ages of N(a) P(l | a) P(r | a).

    Args:
        counts: The aged fish, shape (..., length, read age).
        numbers_at_age: N, times any selectivity by age; shape (..., age). Selectivity by length cancels.
        length_at_age: P(l | a), shape (..., age, length), as a spread's `probabilities` gives it.
        ageing_error: P(r | a), shape (age, read age), as an ageing error's `matrix` gives it. By default none.
    """
    counts, numbers = _amounts(counts, "counts", axes=2), _amounts(numbers_at_age, "numbers_at_age")
    length_at_age, (*samples, lengths, read_ages) = _amounts(length_at_age, "length_at_age"), counts.shape
    ages = read_ages if ageing_error is None else numbers.shape[-1]
    _require_fit(numbers, (*samples, ages), "numbers_at_age", whole_axes=1)
    _require_fit(length_at_age, (*samples, ages, lengths), "length_at_age", whole_axes=2)
    _require_all(length_at_age.sum(-1) < 1 + 1e-6, "length_at_age sums to more than 1 over an age's lengths.")
    expected = jnp.swapaxes(numbers[..., None] * length_at_age, -1, -2)
    if ageing_error is not None:
        reading = _amounts(ageing_error, "ageing_error")
        _require_fit(reading, (ages, read_ages), "ageing_error", whole_axes=2)
        _require_all(reading.sum(-1) < 1 + 1e-6, "ageing_error sums to more than 1 over an age's readings.")
        expected = expected @ reading
    return _log_likelihood(counts, _as_shares(expected), None)


def brownie_log_likelihood(
    released: Num[Array, "..."],
    recaptured: Num[Array, "*cell"],
    probabilities: Num[Array, "*cell"],
    phi: Numbers | None = None,
) -> Float[Array, "..."]:
    """The log likelihood of each release's recaptures, as in `BrownieTags`.

    A release's fish are multinomial, or with `phi` Dirichlet-multinomial, over its recapture cells and
    "never seen", whose chance is 1 less the sum of the others'. Chances that sum to more than 1 are refused,
    or give minus infinity if JAX is tracing them.

    Args:
        released: The fish tagged, shape (release year,) or (release year, area, length), or any other.
        recaptured: Those axes, and then the cells', such as years at liberty and recovery area.
        probabilities: The chance of report in each cell, with the same shape, as from `brownie_probabilities`.
            Give a cell that was not recorded a chance of zero.
        phi: As in `dirichlet_multinomial_log_likelihood`.
    """
    released, recaptured = _amounts(released, "released", axes=0), _amounts(recaptured, "recaptured")
    probabilities = _amounts(probabilities, "probabilities")
    _require_fit(probabilities, recaptured.shape, "probabilities", whole_axes=recaptured.ndim)
    require(
        released.ndim < recaptured.ndim and released.shape == recaptured.shape[: released.ndim],
        f"recaptured has shape {recaptured.shape}. It needs that of released, {released.shape}, and then its cells'.",
    )
    require(
        released.ndim or recaptured.ndim == 1,
        "released is one number, but recaptured has several rows. Give a number for each release.",
    )
    seen, chance = (each.reshape(*released.shape, -1) for each in (recaptured, probabilities))
    never_seen, chance_unseen = released - seen.sum(-1), 1 - chance.sum(-1)
    _require_all(never_seen > -1e-9, "a release has more recaptures than fish. Correct the counts.")
    _require_all(chance_unseen > -1e-9, "a release's probabilities sum to more than 1.")
    # What is left within the bounds above is rounding.
    counts = jnp.append(seen, jnp.where(never_seen > 1e-9, never_seen, 0.0)[..., None], -1)
    shares = jnp.append(chance, jnp.maximum(chance_unseen, 0.0)[..., None], -1)
    possible = (never_seen > -1e-9) & (chance_unseen > -1e-9) & (chance >= 0).all(-1)
    return jnp.where(possible, _log_likelihood(counts, shares, phi), -jnp.inf)


def _log_likelihood(counts: Array, shares: Array, phi: Numbers | None) -> Array:
    if phi is not None:
        phi = _amounts(phi, "phi", axes=0)
        _require_all(phi >= 1, "phi must be 1 or more. It is the variance over the multinomial's.")
        _require_fit(phi, counts.shape[:-1], "phi", whole_axes=0)
    return CountDistribution(counts.sum(-1), jnp.broadcast_to(shares, counts.shape), phi).log_prob(counts)


def _as_shares(expected: Array) -> Array:
    """A bin that no fish can reach has shares of zero, and a finite gradient."""
    largest = jax.lax.stop_gradient(expected.max(-1, keepdims=True))  # It cancels, and prevents underflow.
    scaled = expected / jnp.where(largest > 0, largest, 1.0)
    return scaled / jnp.where(largest > 0, scaled.sum(-1, keepdims=True), 1.0)


def _amounts(values: Numbers, name: str, axes: int = 1) -> Array:
    require(not np.ma.is_masked(values), f"{name} has masked cells. Fill them, or leave them out.")
    try:
        array = np.asarray(values, dtype=float) if is_concrete(values) else jnp.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, with rows of equal length.") from None
    require(array.ndim >= axes, f"{name} needs at least {axes} axes, and has shape {array.shape}.")
    require(array.size, f"{name} is empty.")
    _require_all((array >= 0) & (array < np.inf), f"{name} must be zero or more, and not NaN or infinite.")
    return array


def _require_all(condition: Array, message: str) -> None:
    """Values that JAX is tracing cannot be looked at."""
    if is_concrete(condition) and not np.all(condition):
        raise InputError(message)


def _require_fit(array: Array, shape: tuple[int, ...], name: str, whole_axes: int) -> None:
    """The last `whole_axes` must match. Earlier ones may be left out, or have size one."""
    sizes = list(zip(array.shape[::-1], shape[::-1], strict=False))
    fits = all(own == wanted or (own == 1 and at >= whole_axes) for at, (own, wanted) in enumerate(sizes))
    require(
        fits and whole_axes <= array.ndim <= len(shape), f"{name} has shape {array.shape}, but needs {shape}."
    )
