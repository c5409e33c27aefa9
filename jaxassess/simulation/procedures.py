"""Management procedures: from the data seen so far to a catch limit."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY
from typing import Any

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Bool, Float, Int
from typing_extensions import TypeAliasType

from ..advice import Status
from ..advice.rules import CatchRule
from ..arrays import Array, Position, Scalar
from ..assessments.chapman import tag_biomass
from ..errors import require, unknown
from ..model import Model
from ..parameters import Component, NonNegative, Positive, Proportion, Real


class Seen(eqx.Module):
    """What a procedure is given in the year for which it sets the catch. A procedure is any JAX function of it.

    Attributes:
        year: That year.
        last_catch: The limit in force: tonnes of total removals by the fleets in the split. A procedure
            returns the next, in the same terms.
        years: Every year of the loop; the arrays by year follow it.
        known: Whether each year's data have arrived.
        catch: Each year's total removals by all fleets; zero where not yet `known`. Under a `catch_sd`, the
            managed years' are reported with that error.
        landed_catch: The part of them that was landed.
        truth: The true `Status`, which a realistic procedure leaves alone.
    """

    year: Position
    last_catch: Scalar
    years: Int[Array, " year"]
    known: Bool[Array, " year"]
    catch: Float[Array, " year"]
    truth: Status
    _observed: Mapping[str, Array]
    _labels: Mapping[str, Mapping[str, Array]]
    landed_catch: Array | None = None
    _scanned: Mapping[str, Array] = eqx.field(
        default_factory=dict
    )  # Fish searched for Petersen tags, by year.

    def _label(self, name: str, label: str) -> Array:
        require(name in self._observed, unknown("observation", name, self._observed))
        require(
            label in self._labels[name], f"the observation '{name}' has no {label.replace('_', ' ')} to use."
        )
        return self._labels[name][label]

    def index(self, name: str) -> Array:
        """An index by year; NaN where there is none, or where the assessment gives it a weight of zero."""
        shown = jnp.where(self._label(name, "shown"), self._observed[name], jnp.nan)
        values = jnp.full(len(self.years), jnp.nan).at[self._label(name, "index_year")].set(shown)
        return jnp.where(self.known, values, jnp.nan)

    def releases(self, name: str) -> Array:
        """Tags released by year."""
        return self._label(name, "releases") * self.known

    def recaptures(self, name: str) -> Array:
        """Tags recaptured, shape (release year, year). Those not recorded, or of zero weight, are zero."""
        cells = (self._label(name, "release_year"), self._label(name, "year"))
        shown = self._observed[name] * self._label(name, "shown")
        return jnp.zeros((len(self.years),) * 2).at[cells].add(shown, mode="drop") * self.known


def _latest(usable: Bool[Array, " year"], count: int) -> Array:
    """Marks the last `count` usable years."""
    return usable & (jnp.cumsum(usable[::-1])[::-1] <= count)


# Any function of a `Status`. As a field it is left as it is given, so that a component's numbers are traced.
StatusRule = TypeAliasType("StatusRule", Any)


class PerfectInformation(Component):
    """Applies a `rule` of the stock's `Status`, such as a `RampRule`, to the truth."""

    rule: StatusRule

    def __call__(self, seen: Seen) -> Array:
        return self.rule(seen.truth)


class CPUERule(Component):
    """The last limit times 1 + gain (I/target - 1) + trend_gain b.

    I is the mean of the index `observation` over its last `years` values, and b the yearly slope of their logs.
    """

    observation: str
    target: Positive
    gain: Real = 0.5
    trend_gain: Real = 0.0
    years: int = 3

    def __call__(self, seen: Seen) -> Array:
        index = seen.index(self.observation)
        used = _latest(~jnp.isnan(index), self.years)
        values, centred = jnp.where(used, index, 1.0), used * (seen.years - jnp.mean(seen.years, where=used))
        slope = jnp.sum(centred * jnp.log(values)) / jnp.maximum(jnp.sum(centred**2), 1e-9)
        change = self.gain * (jnp.mean(values, where=used) / self.target - 1) + self.trend_gain * slope
        return seen.last_catch * jnp.where(used.any(), 1 + change, 1.0)


class TagRule(Component):
    """`harvest_rate` times the geometric mean of the last `years` Chapman estimates from the tags in `observation`.

    The other arguments are the procedure's own assumptions, as in `chapman`. With no recaptures the limit stays.
    The fish searched for tags are the landed catch, or for `PetersenTags` those scanned.
    """

    observation: str
    harvest_rate: NonNegative
    _: KW_ONLY
    mean_weight: Positive
    natural_mortality: NonNegative
    tagging_mortality: Proportion = 0.0
    shedding: NonNegative = 0.0
    max_years_at_liberty: int = 3
    years: int = 5

    def _check(self, model: Model) -> None:
        recorded = getattr(model.observations.get(self.observation), "max_years_at_liberty", None)
        require(
            self.max_years_at_liberty <= (recorded or self.max_years_at_liberty),
            f"the tag rule has max_years_at_liberty = {self.max_years_at_liberty}, but '{self.observation}' records "
            f"only {recorded}, so later recaptures would be read as none. Shorten the one, or lengthen the other.",
        )

    def __call__(self, seen: Seen) -> Array:
        scanned = seen._scanned.get(self.observation)
        biomass, _, _, recaptured = tag_biomass(
            seen.releases(self.observation) * (1 - self.tagging_mortality),
            seen.recaptures(self.observation),
            jnp.asarray(seen.landed_catch) if scanned is None else scanned * self.mean_weight,
            self.mean_weight,
            self.natural_mortality + self.shedding,
            self.max_years_at_liberty,
        )
        used = _latest(seen.known & (recaptured > 0), self.years)
        mean = jnp.exp(jnp.mean(jnp.log(jnp.where(used, biomass, 1.0)), where=used))
        return jnp.where(used.any(), self.harvest_rate * mean, seen.last_catch)


class Refit(Component):
    """Fit an assessment to the data so far, and apply `rule` to its mode with `draws` recruitment series.

    `estimator` is by default the operating model's own. Its `Advice` gives the recruitment that the rule
    assumes. It gives the rule, split, fixed catches and draws too, unless they are given here or to
    `closed_loop`; without one there are 200 draws. Each year of new data adds one estimated year class, and
    moves on `redraw_from` and the end of a bias ramp. The landed part of its advice is what is fished. If a
    fit fails, the limit stays and the failure is counted.
    """

    rule: CatchRule | None = None
    estimator: Model | None = None
    draws: int | None = None


Procedure = TypeAliasType("Procedure", Callable[[Seen], Scalar] | Refit)
