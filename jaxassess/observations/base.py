"""What every observation is."""

import abc
from dataclasses import KW_ONLY
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import Findings, InputError, require
from ..parameters import Component, NonNegative, check_keys, fields_of
from ..parameters.varying import by_year
from ..tables import Records
from .context import Context
from .samples import Samples
from .schedule import later_years, repeated


class Observation(Component):
    """A data set. A new kind defines `prepare` and `distribution`, and `with_observed` to be simulated.

    `weight` multiplies its log likelihood: one number, or a dict by the first year of each block, with 1
    before the first. Anything that an observation solves for should use `weights`, which are zero for the
    samples that are switched off or that a peel has cut.

    Peels and closed loops work from the samples' `year`. A peel leaves out the later samples. A closed loop
    repeats the latest at their usual interval, by lengthening each field that has a value for every sample.
    """

    _: KW_ONLY
    weight: NonNegative | dict[str, NonNegative] = 1.0

    @abc.abstractmethod
    def prepare(self, context: Context) -> Samples:
        """Check the tables and turn them into arrays. This runs once, outside JAX."""

    @abc.abstractmethod
    def distribution(self, samples: Samples, trajectory: Any) -> Any:
        """The distribution of the observed values, with `log_prob`, `sample`, `mean` and `variance`."""

    def with_observed(self, samples: Samples, observed: np.ndarray) -> "Observation":
        """A copy whose tables hold other observed values, such as simulated ones."""
        raise InputError(f"{type(self).__name__} needs a `with_observed` method to be simulated.")

    def observed(self, samples: Samples) -> Any:
        """The observed values on the distribution's scale."""
        return samples["observed"]

    def weights(self, samples: Samples) -> jax.Array:
        """The multiplier of each sample's log likelihood, shape (sample,)."""
        return samples["used"] * self._in_years("weight", samples, samples["year"])

    def pointwise(self, samples: Samples, trajectory: Any) -> jax.Array:
        """The unweighted log likelihood of each sample."""
        terms = self.distribution(samples, trajectory).log_prob(self.observed(samples))
        return terms.reshape(len(terms), -1).sum(1) if terms.ndim > 1 else terms

    def log_likelihood(self, samples: Samples, trajectory: Any) -> jax.Array:
        """The weighted total. A subclass may replace it with a faster route to the same number."""
        weights = self.weights(samples)
        return jnp.sum(weights * jnp.where(weights > 0, self.pointwise(samples, trajectory), 0.0))

    def _log_prior(self, samples: Samples, trajectory: Any) -> Any:
        """The prior of anything that the observation solves for itself, or None."""
        return None

    def _constants(self, samples: Samples, trajectory: Any) -> dict[str, Any]:
        """Values that it solves for, to report."""
        return {}

    def _solved(self, samples: Samples, trajectory: Any) -> dict[str, jax.Array]:
        """Entries for its samples that hold what it solves for at these values, whatever the stock then does."""
        return {}

    def _following_catch(self, samples: Samples, trajectory: Any, first: jax.Array) -> dict[str, jax.Array]:
        """Entries for its samples whose sizes follow the catch, from the year at position `first` on."""
        return {}

    def _in_years(self, field: str, samples: Samples, year: Any) -> jax.Array:
        """A field that may differ by block of years, at each of the calendar years `year`."""
        value, years = getattr(self, field), samples["years"]
        return by_year(self, field, years)[year - years[0]] if isinstance(value, dict) else value

    def _samples(self, context: Context) -> Samples:
        years = context.layout.years
        check_keys(self.weight, "weight", (), years)
        samples = self.prepare(context)
        require(len(samples["observed"]), "has no data. Give it rows, or remove it from the model.")
        year = samples.values["year"] = np.asarray(
            samples.values.get("year", np.full(len(samples["observed"]), years[0]))
        )
        samples.values["used"] = samples.values.get("used", 1.0) * (year <= min(context.until, years[-1]))
        samples.values["years"] = years
        samples.labels = samples.labels or {"year": year}
        if not self._tables() and context.layout.fleets:  # A table's years are checked row by row.
            _check_years(samples, years, context.findings)
        return samples

    def _tables(self) -> dict[str, Records]:
        tables = {name: getattr(self, name) for name, field in fields_of(type(self)).items() if field.schema}
        return {name: table for name, table in tables.items() if table is not None}

    def _effort(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The year and size of each sample or release, which a sampling design sets."""
        raise InputError(f"a {type(self).__name__} has no sample size to change.")

    def _resized(self, samples: Samples, sizes: np.ndarray) -> "Observation":
        """With these sample sizes, and placeholder data to be simulated."""
        raise NotImplementedError

    def _extended(self, samples: Samples, last: int, end: int, findings: Findings) -> Self:
        """With its latest sampling repeated after the year `last`, up to `end`. The new data are placeholders."""
        if tables := self._tables():
            return self._replace(
                **{name: repeated(each, last, end, findings) for name, each in tables.items()}
            )
        year = samples["year"]
        by_sample = {
            name: np.asarray(value)
            for name in fields_of(type(self))
            if isinstance(value := getattr(self, name), tuple | list | np.ndarray) and len(value) == len(year)
        }
        if not any(np.array_equal(values, year) for values in by_sample.values()):
            findings.note("none of its fields lists its samples' years, so it yields no new data.")
            return self
        later, latest = later_years(year, last, end, findings), np.flatnonzero(year == year.max())
        rows = np.append(np.arange(len(year)), np.tile(latest, len(later)))
        years = np.append(year, np.repeat(later, len(latest)))
        longer = {
            name: years if np.array_equal(each, year) else each[rows] for name, each in by_sample.items()
        }
        return self._replace(
            **{
                name: values if isinstance(getattr(self, name), np.ndarray) else tuple(values.tolist())
                for name, values in longer.items()
            }
        )

    def _check_can_read(self, source: "Observation") -> None:
        """Refuse tables that were simulated by `source` if this would read more into them than they hold."""

    def _with_tables_of(self, source: "Observation") -> Self:
        """With the data of another observation of its kind."""
        return self._replace(**source._tables())

    def _until(self, year: int) -> Any:
        tables = {
            name: table.take(table["year"] <= year)
            for name, table in self._tables().items()
            if "year" in table.columns
        }
        return self._replace(**tables) if not tables or len(next(iter(tables.values()))) else None


def _check_years(samples: Samples, years: range, findings: Findings) -> None:
    """JAX would read a year outside the model as its nearest end, so such samples must not be fitted."""
    year = samples["year"]
    require(
        year.min() >= years[0],
        f"has a sample in {year.min()}, before the model's first year, {years[0]}. Remove it, or start earlier.",
    )
    if (late := year > years[-1]).any():
        findings.note(
            f"Samples after the model's last year are not fitted: {np.unique(year[late]).tolist()}."
        )
        samples.shown = samples.shown & ~late.reshape(-1, *[1] * (np.ndim(samples["observed"]) - 1))
