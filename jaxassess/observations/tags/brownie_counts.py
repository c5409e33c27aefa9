"""A Brownie release's counts by fate, whether its fish are followed by length or by age."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int, Num

from ...arrays import Array, Scalar
from ...distributions import CountDistribution, DataDistribution
from ...distributions.negative_binomial import NegativeBinomialCounts
from ...errors import Findings, require
from ...parameters import Overdispersion, Positive
from ...tables import Column, Records, Schema
from ..simulated_tables import rebuild
from .base import RECAPTURE_YEARS, RECAPTURED, TagSamples


def recapture_schema(size_at_release: Column) -> Schema:
    """The columns of a table of recaptures, whose releases differ by length or by age."""
    of_release = (
        *(Column(f"release_{name}", "label", optional=True) for name in ("area", "fleet")),
        size_at_release,
    )
    places = (
        Column(name, "label", optional=True, aliases=(f"recapture_{name}",)) for name in ("area", "fleet")
    )
    return Schema(
        (*RECAPTURE_YEARS, *of_release, *places, RECAPTURED),
        key=("release_year", *(column.name for column in of_release), "year", "area", "fleet"),
        wide=("year", "count"),
    )


def require_one_likelihood(phi: Overdispersion | None, size: Positive | None) -> None:
    require(
        phi is None or size is None,
        "phi is for the Dirichlet-multinomial and size for the negative binomial. Give only one of them.",
    )


def check_excess(
    table: Records,
    findings: Findings,
    release: Int[np.ndarray, " row"],
    released: Float[np.ndarray, " release"],
    independent: bool,
) -> None:
    """Refuse more recaptures than there were fish. `release` is that of each row of the recaptures, or -1.

    Counts that are `independent` have no upper limit, and their own simulated data can pass it, so it is only noted.
    """
    matched = release >= 0
    seen, early = (
        np.bincount(release[rows], table["count"][rows], len(released))
        for rows in (matched, matched & (table["year"] == table["release_year"]))
    )
    excess = seen > released + 1e-9
    allowed = excess & independent & (early < released)

    def described(at: int) -> str:
        place = table.place(np.argmax(release == at))
        return f"{place}: its release has {seen[at]:g} recaptures from {released[at]:g} fish."

    for at in np.flatnonzero(excess & ~allowed).tolist():
        findings.error(f"{described(at)} Correct the counts.")
    if allowed.any():
        findings.note(
            f"{described(int(allowed.argmax()))} The negative binomial allows that, but check the counts. "
            f"Releases with more recaptures than fish: {allowed.sum()}."
        )


def counts_by_fate(
    recaptured: Float[np.ndarray, "release cell"], total: Float[np.ndarray, " release"], independent: bool
) -> Float[np.ndarray, "release fate"]:
    """With a last column for the fish never seen. It is empty if the counts are `independent` of each other."""
    never_seen = np.zeros(len(total)) if independent else total - recaptured.sum(1)
    return np.append(recaptured, never_seen[:, None], 1)


def distribution_of_fates(
    total: Float[Array, " release"],
    seen: Float[Array, "release cell"],
    phi: Scalar | None,
    size: Scalar | None,
) -> DataDistribution:
    """From each release's fish n and their chances p of being `seen` in each cell.

    With a `size` the cells are negative binomial with means n p. Otherwise the fish are multinomial, or with
    `phi` Dirichlet-multinomial, over the cells and "never seen", whose chance is 1 - the sum of p.
    """
    if size is not None:
        return NegativeBinomialCounts(jnp.pad(total[:, None] * seen, ((0, 0), (0, 1))), size)
    never_seen = 1 - seen.sum(1, keepdims=True)
    by_release = None if phi is None else phi * jnp.ones(len(total))
    return CountDistribution(total, jnp.append(seen, never_seen, 1), by_release)


def recaptures_holding(
    real: Records, samples: TagSamples, observed: Num[np.ndarray, "release fate"]
) -> Records:
    """A table of other counts. The release year's recaptures are conditioned on, so they stay as they are."""
    table = rebuild(real, {**samples.labels, "count": observed}, samples.shown & (observed > 0))
    early = real.take(real["year"] == real["release_year"])
    columns = {name: np.append(values, early.columns[name]) for name, values in table.columns.items()}
    return Records(columns, table.source)
