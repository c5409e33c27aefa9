"""Where the search for the states starts: a cohort analysis of the catches (Pope 1972)."""

import numpy as np
import pandas as pd
from jaxtyping import Float

_LAST_F, _LEAST_F, _MOST_F = 0.3, 1e-4, 2.0


def _gaps_filled(log_catch: Float[np.ndarray, "year age"]) -> Float[np.ndarray, "year age"]:
    """From the same age in the nearest years. An age that has no catch at all gets none."""
    return np.exp(pd.DataFrame(log_catch).interpolate(limit_direction="both").fillna(-np.inf).to_numpy())


def cohort_analysis(
    log_catch: Float[np.ndarray, "year age"], natural_mortality: Float[np.ndarray, " age"]
) -> tuple[Float[np.ndarray, "year age"], Float[np.ndarray, "year age"]]:
    """The logs of N and F, from catches that are NaN where they are missing.

    N(y, a) = N(y + 1, a + 1) exp(M) + C(y, a) exp(M/2), back from the last year and the oldest ages that are caught.
    """
    catch, surviving = _gaps_filled(log_catch), np.exp(-natural_mortality / 2)
    if not catch.any():
        return np.zeros(catch.shape), np.full(catch.shape, np.log(_LAST_F))
    oldest, last_f = np.flatnonzero(catch.any(0))[-1], np.full(catch.shape[1], _LAST_F)
    for _ in range(5):  # The last year takes each age's usual F.
        numbers = catch / (surviving * -np.expm1(-last_f))
        for age in reversed(range(oldest)):
            from_older = numbers[:, age + 1] / surviving[age] ** 2
            # A plus group holds many cohorts, so the age before it is not worked back from it.
            if age < oldest - 1 or not catch[:, age].any():
                numbers[:-1, age] = from_older[1:] + catch[:-1, age] / surviving[age]
            numbers[-1, age] = numbers[-1, age] or from_older[-1]
        numbers[:, oldest + 1 :] = numbers[:, [oldest]]
        f = np.clip(-np.log(np.maximum(1 - catch / (numbers * surviving), 1e-9)), _LEAST_F, _MOST_F)
        last_f = np.median(f[-10:], 0)
    return np.log(numbers), np.log(f)
