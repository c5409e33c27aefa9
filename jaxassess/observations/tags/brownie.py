"""The length- and area-structured Brownie tag likelihood."""

from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from ..._memory import require_memory
from ...distributions.counts import CountDistribution, cell_terms, spread_of
from ...dynamics import Trajectory
from ...errors import require
from ...fishery import HarvestRates
from ...parameters import Proportion, check_keys
from ...tables import Column, Records, Schema, group_rows
from ..base import Observation
from ..bins import length_bins
from ..cells import capacity_for, nonzero_cells, to_length
from ..compositions.likelihoods import Overdispersion
from ..context import Context
from ..samples import Samples
from ..simulated_tables import rebuild
from .base import RECAPTURE_YEARS, RECAPTURED, Tags
from .brownie_year import Recaptures, growth_reach, note_rates_by_age, recaptures

_COPIES = 3  # Of the recapture chances, which a gradient holds at the least.
_PLACES = tuple(Column(name, "label", optional=True) for name in ("release_area", "release_fleet"))
RECAPTURES = Schema(
    (
        *RECAPTURE_YEARS,
        *_PLACES,
        Column("release_length_cm", optional=True, grouped=True),
        Column("area", "label", optional=True, aliases=("recapture_area",)),
        Column("fleet", "label", optional=True, aliases=("recapture_fleet",)),
        RECAPTURED,
    ),
    key=("release_year", "release_area", "release_fleet", "release_length_cm", "year", "area", "fleet"),
    wide=("year", "count"),
)


class BrownieTags(Tags):
    """Each release's fish, over years at liberty by recapture area and "never seen".

    Tagged fish are followed by sex, area and length through the annual cycle; they grow by the growth
    transition when the population ages, and are caught at the sum of rate times selectivity at length.
    A release of known length has the population's sex ratio at that length. One of unknown length
    follows its fleet's selectivity times the numbers at length. Fish recaptured in the year of release
    are taken off the release. The rest are known not to have been reported in that year, so each later chance p
    becomes p / (1 - p0), where p0 is the chance of such a report. A table with no such row, among the releases
    that have weight, has not recorded them. See `Tags` for the shared arguments.

    Args:
        recaptures: Columns release_year, year and count; release_area, release_fleet and
            release_length_cm as far as the releases have them; and the area or fleet of recapture.
            In a year when any recapture has neither, the areas are pooled.
        reporting: The share of captured tags that are reported; may differ by fleet and block of years.
        phi: Dirichlet-multinomial overdispersion, or None for the multinomial.
    """

    recaptures: Annotated[Any, RECAPTURES]
    _: KW_ONLY
    reporting: Proportion | dict[str, Proportion] = 1.0
    phi: Overdispersion | None = None

    _beyond_limit: ClassVar[str] = "count as never seen"

    def prepare(self, context: Context) -> Samples:
        layout, findings, releases, table = context.layout, context.findings, self.releases, self.recaptures
        check_keys(self.reporting, "reporting", layout.fleets, layout.years)
        require(
            not releases.has("age").any(),
            f"{releases.source}: Brownie tags are released by length, not by age.",
        )
        bins = length_bins(layout.edges, self.length_edges, releases)
        years, length = context.years(releases), bins.locate(releases, "length_cm", findings)
        areas, fleets, release_arrays = self._release_places(context)
        if len(layout.fleets) == 1:
            fleets = np.where(length < 0, 0, fleets)
        releases.reject(
            findings, (length < 0) & (fleets < 0), lambda _: "needs a length, or the fleet that released it."
        )
        release = self._match(
            context, (years, areas, length, fleets), bins.locate(table, "release_length_cm", findings)
        )
        self._reject_excess(context, release, releases["count"])
        last, lags = self._window(context, years.min())
        usable = self._usable(context, lags, last) & (table["count"] > 0)
        seen_in, lag = context.years(table), table["year"] - table["release_year"]
        area = self._places(context, table, "area", "fleet")[0]
        fished = context.catch @ layout.home > 0
        table.reject(
            findings,
            usable & ~np.where(area < 0, fished.any(1)[seen_in], fished[seen_in, area]),
            lambda row: (
                f"is a recapture in {table['year'][row]}, when there was no catch there. Check it, and the catches."
            ),
        )
        findings.raise_problems()
        note_rates_by_age(
            context.model, context.catch.any(0) | np.isin(range(len(layout.fleets)), fleets), findings
        )

        pooled = np.isin(np.arange(len(layout.years)), seen_in[usable & (area < 0)])
        cells = 1 if len(table) and np.all(area < 0) else len(layout.areas)
        pooled |= cells == 1
        states = (last - years.min() + 1) * len(layout.areas) * len(layout.sexes) * len(layout.midpoints)
        require_memory(
            _COPIES * 8.0 * lags * cells * (states + len(releases)),
            f"following tags for {lags} years at liberty",
            "Set max_years_at_liberty, or use wider length bins or fewer areas.",
        )
        recorded = self._recorded(layout.years) & (np.array(layout.years) <= context.until)
        # Masked years keep their room, so that a peel has the same shapes.
        room = capacity_for(
            usable.sum(), np.minimum(0.4 * np.sqrt(releases["count"]), lags * cells).sum() + 16
        )
        usable &= recorded[seen_in]
        counts = np.zeros((len(releases), lags * cells))
        cell = (lag - 1) * cells + np.where(pooled[seen_in], 0, area)
        np.add.at(counts, (release[usable], cell[usable]), table["count"][usable])
        early = (lag == 0) & (release >= 0) & self._recorded(layout.years)[seen_in]
        total = releases["count"] - np.bincount(release[early], table["count"][early], len(releases))
        flat, cell_counts = nonzero_cells(counts, room)

        cell_year = years[:, None] + 1 + np.arange(lags * cells) // cells
        within = np.minimum(cell_year, len(layout.years) - 1)
        cell_area = np.where(pooled[within], -1, np.arange(lags * cells) % cells)
        exists = (
            (cell_year <= last)
            & self._recorded(layout.years)[within]
            & (~pooled[within] | (np.arange(lags * cells) % cells == 0))
        )
        labels = {
            "release_year": releases["year"][:, None],
            "release_area": np.array(layout.areas)[areas, None],
            "release_fleet": releases["fleet"][:, None],
            "release_length_cm": releases["length_cm"][:, None],
            "year": np.pad(cell_year + layout.years[0], ((0, 0), (0, 1))),
            "area": np.array([*layout.areas, ""])[np.pad(cell_area, ((0, 0), (0, 1)), constant_values=-1)],
        }
        at_risk = early.any() and _fished_after_release(context, release_arrays["release_step"])
        in_bin = np.append(bins.matrix.T, np.ones((1, len(bins.matrix))), 0)[length]
        return Samples(
            labels,
            np.pad(exists, ((0, 0), (0, 1))),
            observed=np.append(counts, (total - counts.sum(1))[:, None], 1),
            total=total,
            # Which releases show that the release year's own recaptures are recorded, if the model can have any.
            has_first_year=(
                np.isin(np.arange(len(releases)), release[early & recorded[seen_in]]) if at_risk else None
            ),
            taken_off=releases["count"] - total,
            year=releases["year"],
            at=years,
            area=areas,
            length=np.maximum(length, 0),
            in_bin=in_bin,
            single_bins=bool(bins.is_identity and (length >= 0).all() and not at_risk),
            shortest=int(in_bin.any(0).argmax()),
            reach=growth_reach(context.model, layout),
            selector=np.where(in_bin.sum(1) > 1, fleets, -1),
            # Which recapture cell takes each area's recaptures, shape (area, year, cell).
            pooling=np.where(
                pooled[:, None], np.arange(cells) == 0, np.eye(len(layout.areas), cells)[:, None]
            )
            * recorded[:, None],
            first=int(years.min()),
            lags=int(lags),
            cells=flat,
            cell_counts=cell_counts,
            **release_arrays,
        )

    def _match(self, context: Context, keys: tuple[np.ndarray, ...], length: np.ndarray) -> np.ndarray:
        """Each recapture's row among the releases, or -1."""
        table = self.recaptures
        areas, fleets = self._places(context, table, "release_area", "release_fleet")
        own = (context.years(table, "release_year"), areas, length, fleets)
        used = 4 if not len(table) or ((fleets >= 0).any() and self.releases.has("fleet").any()) else 3
        size = len(self.releases)
        first, group = group_rows(
            *(np.concatenate(pair) for pair in zip(keys[:used], own[:used], strict=True))
        )
        self.releases.reject(
            context.findings,
            first[group[:size]] != np.arange(size),
            lambda _: (
                f"cannot be told from another release. Add release_fleet to {table.source}, or merge the rows."
            ),
        )
        return np.where(first[group[size:]] < size, first[group[size:]], -1)

    def _follow(self, samples: Samples, trajectory: Trajectory) -> tuple[Recaptures, jax.Array, jax.Array]:
        """Recapture chances, each release's survival of tagging, and tag retention by (lag, release year)."""
        layout, first = trajectory.layout, samples["first"]
        retained = self._retained(
            layout.years, slice(first, None), np.arange(1, samples["lags"] + 1)[:, None]
        )
        paths = recaptures(samples, trajectory, self._reported_rates(trajectory)[first:], retained)
        return paths, self._surviving(layout, samples, samples["at"]), retained

    def _release_shares(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """How each release divides, shape (release, sex, length)."""
        gear, step = trajectory.stock.gear, samples["release_step"]
        where = (jnp.asarray(trajectory.layout.periods)[samples["at"]], samples["selector"])
        selected = (samples["selector"] >= 0)[:, None, None]
        numbers = trajectory.numbers_at(step)[samples["at"], samples["area"]] * jnp.where(
            selected, gear.of_age[where], 1
        )
        share = to_length(numbers, trajectory.stock.length_at_age(step)) + 1e-150
        share = share * jnp.where(selected, gear.of_length[where], 1) * samples["in_bin"][:, None]
        return share / share.sum((1, 2), keepdims=True)

    def distribution(self, samples: Samples, trajectory: Trajectory) -> CountDistribution:
        paths, alive, retained = self._follow(samples, trajectory)
        area, at = samples["area"], samples["at"] - samples["first"]
        released = self._release_shares(samples, trajectory)[..., samples["shortest"] :]
        share = released * paths.settling[area, at]
        seen = (paths.chances[:, area, at] * share[:, :, None]).sum((2, 4)) * (alive * retained[:, at])[
            ..., None
        ]
        seen = jnp.moveaxis(seen, 0, 1).reshape(len(at), -1)
        if paths.in_release_year is not None:
            reported_early = alive * (released * paths.in_release_year[area, at]).sum((1, 2))
            recorded = jnp.any(samples["has_first_year"] & (self.weights(samples) > 0))
            seen = seen / (1 - recorded * reported_early)[:, None]
        probabilities = jnp.append(seen, 1 - seen.sum(1, keepdims=True), 1)
        return CountDistribution(
            samples["total"], probabilities, None if self.phi is None else self.phi * jnp.ones(len(at))
        )

    def log_likelihood(self, samples: Samples, trajectory: Trajectory) -> jax.Array:
        """Where every release is in one bin, only the cells that hold recaptures are looked up."""
        if not samples["single_bins"]:
            return super().log_likelihood(samples, trajectory)
        paths, alive, retained = self._follow(samples, trajectory)
        lags, areas, years, sexes, cells, lengths = paths.chances.shape
        step, at, length = (
            samples["release_step"],
            samples["at"] - samples["first"],
            samples["length"] - samples["shortest"],
        )
        place, sex = samples["area"] * years + at, np.arange(sexes)[:, None]

        numbers = trajectory.numbers_at(step)[samples["first"] :].reshape(years * areas, sexes, -1)
        at_length = to_length(numbers, trajectory.stock.length_at_age(step)[..., samples["shortest"] :])
        share = at_length.ravel()[((at * areas + samples["area"]) * sexes + sex) * lengths + length] + 1e-150
        share = share / sum(share) * alive * paths.settling.ravel()[(place * sexes + sex) * lengths + length]

        state = (place * sexes + sex) * cells * lengths + length
        ever = sum(paths.totals.ravel()[state + cell * lengths] for cell in range(cells))
        release, column = jnp.divmod(samples["cells"], lags * cells)
        lag, cell = jnp.divmod(column, cells)
        chances = paths.chances.ravel()[lag * paths.totals.size + state[:, release] + cell * lengths]
        seen = sum(chances * share[:, release]) * retained[lag, at[release]]

        weights, total = self.weights(samples), samples["total"]
        spread = None if self.phi is None else spread_of(total, self.phi)
        counts = samples["cell_counts"] * (
            weights[release] > 0
        )  # A release without weight may be impossible.
        recaptured = cell_terms(seen, counts, None if spread is None else spread[release])
        rest = cell_terms(1 - sum(share * ever), samples["observed"][:, -1], spread) - cell_terms(
            1.0, total, spread
        )
        return jnp.sum(weights[release] * recaptured) + jnp.sum(weights * rest)

    def with_observed(self, samples: Samples, observed: np.ndarray) -> Observation:
        table = rebuild(
            self.recaptures, {**samples.labels, "count": observed}, samples.shown & (observed > 0)
        )
        # The release year's recaptures are conditioned on, so they stay as they are.
        real = self.recaptures
        early = real.take(real["year"] == real["release_year"])
        columns = {name: np.append(values, early.columns[name]) for name, values in table.columns.items()}
        releases = self.releases.replace(count=observed.sum(1) + samples["taken_off"])
        return self._replace(releases=releases, recaptures=Records(columns, table.source))


def _fished_after_release(context: Context, release_step: int) -> bool:
    """Whether a tagged fish can be caught in the rest of the year of its release."""
    layout = context.layout
    continuous = not isinstance(context.model.fishing, HarvestRates)
    return any(
        len(layout.fleets_in(step)) for step in range(release_step + (not continuous), len(layout.cycle))
    )
