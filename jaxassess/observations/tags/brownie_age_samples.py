"""Brownie tags by age as arrays: a row for each release group, and a column for each way that a fish can end."""

from jaxtyping import Bool, Float, Int

from ...arrays import Array
from .tracers import CohortSamples


class BrownieAgeSamples(CohortSamples):
    """A group's fates are the recapture cells of each year at liberty in turn, and last of all "never seen"."""

    observed: Float[Array, "sample fate"]
    total: Float[Array, " sample"]  # The fish released, less those `taken_off`.
    taken_off: Float[Array, " sample"]  # Recaptured in the year of release.
    has_first_year: Bool[Array, " sample"]  # Which groups show that such recaptures are recorded.
    cohort: Int[Array, " sample"]
    area: Int[Array, " sample"]
    age: Int[Array, " sample"] | None  # At release, if the groups are by age.
    row_group: Int[Array, " row"]  # The group of each row of the releases.
    # One in the cell that takes an area's recaptures, if they were recorded. Lags start from 0.
    pooling: Float[Array, "lag cohort area cell"]
