"""What advice starts from: parameter values, the last year with known catches, and a catch split."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import jax
import numpy as np
from jaxtyping import PyTree
from typing_extensions import TypeAliasType

from ..dynamics import Layout
from ..errors import require, unknown
from ..inference import Fit, Posterior, draws_of, evaluate, solution_of
from ..inference.mode.outdated import warn_if_outdated
from ..inference.mode.peeling import Peel
from ..model import Model, Problem, problem_of
from ..model.compiled.program import Inputs
from ..model.compiled.xla import on_accelerator

Returned = TypeVar("Returned")
Amounts = TypeAliasType(
    "Amounts", float | Sequence[float] | np.ndarray
)  # One for all years, or one for each.


@dataclass(frozen=True)
class Basis:
    """Parameter `vectors` and their `outputs`, each with a row for each draw. Catches are total removals.

    They come from the `assessment`, whose own model may end before that of `problem`.
    """

    problem: Problem
    vectors: np.ndarray
    outputs: dict[str, np.ndarray]
    last_year: int
    assessment: Fit | Posterior | Model
    notes: tuple[str, ...] = ()
    stock: str | None = None  # One of several, while its recruitment is drawn.

    @classmethod
    def at_start(cls, problem: Problem) -> "Basis":
        """For what needs no outputs, such as checking a split."""
        return cls(problem, problem.parameters.start[None], {}, problem.layout.years[-1], problem.model)

    @classmethod
    def ahead(cls, peel: Peel, last_year: int, draws: int) -> "Basis":
        """A fit to earlier data, carried through the catches up to `last_year`."""
        problem = peel.problem
        outputs = problem.program.catalogue.unpack(np.tile(problem.evaluate(peel.vector).outputs, (draws, 1)))
        return cls(problem, np.tile(peel.vector, (draws, 1)), outputs, last_year, peel.fit)

    @classmethod
    def of(cls, source: "Fit | Posterior | Model | Basis", draws: int) -> "Basis":
        """A fit or a model gives the same values in every draw."""
        require(
            isinstance(draws, int | np.integer) and 1 <= draws <= 1_000_000,
            "draws must be from 1 to a million.",
        )
        if isinstance(source, Basis):
            return source
        require(
            isinstance(source, Fit | Posterior | Model),
            f"this needs a fit, a posterior or a model, not a {type(source).__name__}.",
        )
        warn_if_outdated(source)
        result = evaluate(source) if isinstance(source, Model) else source
        problem = problem_of(result.model)
        require(
            not problem.has_states,
            "projections, catch rules and closed loops do not take a StateSpaceModel. Use `catch_options`.",
        )
        require(problem.layout.fleets, f"a {type(result.model).__name__} has no fishery to project.")
        mode = solution_of(result.fit if isinstance(result, Posterior) else result)
        if isinstance(result, Posterior):
            vectors, outputs = draws_of(result, draws)
        else:
            vectors, outputs = np.tile(mode.vector, (draws, 1)), np.tile(mode.outputs, (draws, 1))
        doubtful = not result.converged and not isinstance(source, Model)
        notes = (f"This rests on a {type(result).__name__.lower()} that did not converge.",) * doubtful
        return cls(
            problem,
            vectors,
            mode.catalogue.unpack(outputs),
            problem.layout.years[-1],
            source,
            (*notes, *mode.outdated),
        )

    @property
    def fleets(self) -> tuple[str, ...]:
        return self.problem.layout.fleets

    @property
    def last(self) -> int:
        return self.last_year - self.problem.layout.years[0]

    def history(self, name: str) -> np.ndarray:
        """An output by (draw, year). A production model's spawning biomass is its biomass."""
        return self.outputs[name if name in self.outputs else "biomass"][:, : self.last + 1]

    @property
    def assessed(self) -> tuple[Problem, np.ndarray]:
        """The assessment's own problem, and the draws in the order of its parameters."""
        own = problem_of(self.assessment if isinstance(self.assessment, Model) else self.assessment.model)
        position = {name: index for index, name in enumerate(self.problem.parameters.names)}
        columns = [
            self.vectors[:, position[name]] if name in position else np.full(len(self.vectors), start)
            for name, start in zip(own.parameters.names, own.parameters.start, strict=True)
        ]
        return own, np.reshape(columns, (-1, len(self.vectors))).T

    @cached_property
    def removals_per_tonne_reported(self) -> np.ndarray:
        """Shape (year, fleet) up to the last year, whose values go on. Estimated shares are at their medians."""
        ratios = self.problem.call(Inputs.removals_per_tonne_reported, np.median(self.vectors, 0))
        return np.asarray(ratios)[: self.last + 1]

    def reported(self, removals: np.ndarray) -> np.ndarray:
        """Fleets' future removals without illegal catch and depredation, shape (fleet,)."""
        return removals / self.removals_per_tonne_reported[-1]

    @cached_property
    def _removals(self) -> np.ndarray:
        """In tonnes, shape (year, fleet), at the parameters' medians."""
        return np.asarray(self.problem.call(Inputs.catch_by_fleet, np.median(self.vectors, 0))[0])

    def places_of(self, fleets: Collection[str]) -> np.ndarray:
        """Marks the fleets that these names stand for, in all their places."""
        return np.isin(self.fleets, list(fleets)) | np.isin(self.problem.layout.owners, list(fleets))

    def _places_for(self, fleet: str, name: str, named: Collection[str]) -> np.ndarray:
        """Marks the places of a fleet's amount. One that is `named` itself has its own amount instead."""
        own = self.places_of([fleet])
        require(
            own.any(),
            f"{name}: {unknown('fleet', fleet, dict.fromkeys(self.problem.layout.owners + self.fleets))}",
        )
        require(
            not (own & self.places_of(self.problem.layout.surveys)).any(),
            f"{name}: {fleet} is a survey, so takes no catch.",
        )
        own = own & (~np.isin(self.fleets, list(named)) | (np.array(self.fleets) == fleet))
        require(
            own.any(), f"{name}: every place of {fleet} is named too, which leaves none for its own amount."
        )
        return own

    def _shared_among(self, own: np.ndarray, fleet: str, name: str) -> np.ndarray:
        """Shape (fleet,). A fleet that has several places shares its catch among them as it last did."""
        if own.sum() == 1:
            return own * 1.0
        latest = self.latest_catch(own)
        require(
            latest.any(),
            f"{name}: {fleet} has no past catch to share this by. Name its places, as {self.fleets[own.argmax()]}.",
        )
        return latest / latest.sum()

    def latest_catch_year(self, fleets: np.ndarray | bool = True) -> int | None:
        """The position of the last year in which the marked fleets caught anything.

        A fleet that has a rate of its own fishes in every year, so it takes the year of the fleets that report.
        """
        own_rate = self.problem.layout.has_own_rate
        reported = self.problem.fished[: self.last + 1] & ~own_rate
        fished = (reported * fleets).any(1)
        if not fished.any() and (own_rate * fleets).any():
            fished = reported.any(1) if reported.any() else np.ones(len(reported), dtype=bool)
        return int(np.flatnonzero(fished)[-1]) if fished.any() else None

    def sharing_notes(self, fishing: np.ndarray) -> list[str]:
        """Warnings for a future in which only the marked fleets fish."""
        layout, year = self.problem.layout, self.latest_catch_year()
        if year is None or not fishing.any():
            return []
        fished, owners = self.problem.fished, np.array(layout.owners)
        beyond_quota = (layout.has_own_rate | self.places_of(layout.bycatch)) & fished[year]
        notes = [
            f"{name} is given no catch in the future, though a quota may not stop it. Give its removals in `fixed`."
            for name in dict.fromkeys(owners[beyond_quota & ~np.isin(owners, owners[fishing])])
        ]
        stopped = fished[max(year - 1, 0)] & ~fished[year] & np.isin(owners, owners[fished[year]])
        return notes + [
            f"{place} has a catch in {layout.years[year - 1]} but none in {layout.years[year]}, whose catches give the "
            "default split and the catch in force. If that year is not complete, enter the catch that you expect."
            for place in np.array(self.fleets)[stopped]
        ]

    def latest_catch(self, fleets: np.ndarray) -> np.ndarray:
        """The marked fleets' removals in that year, shape (fleet,). A model often ends a year after its catches."""
        year = self.latest_catch_year(fleets)
        if year is None:
            return np.zeros(len(self.fleets))
        return self._removals[year] * fleets

    def _years_idle(self, fleets: np.ndarray) -> float:
        """From the marked fleets' last catch to the stock's."""
        own, stock = self.latest_catch_year(fleets), self.latest_catch_year()
        if stock is None:
            return 0
        return np.inf if own is None else stock - own

    def current_catch(self, fleets: np.ndarray) -> float:
        """The marked fleets' removals in the last year that has catches, in tonnes.

        If only other fleets have that year's, the year before serves, since catches are not all reported at once.
        """
        return float(self.latest_catch(fleets).sum()) if self._years_idle(fleets) <= 1 else 0.0

    def idle_notes(self, fleets: np.ndarray) -> list[str]:
        """A note if the marked fleets caught nothing in the last year that has catches."""
        if not self._years_idle(fleets):
            return []
        year = self.problem.layout.years[self.latest_catch_year() or 0]
        taken = "that of the year before" if self.current_catch(fleets) else "zero"
        return [
            f"The fleets in the split caught nothing in {year}, though others did, so the catch in force is "
            f"taken as {taken}. Complete the catch table, or give the rule a current_catch."
        ]

    def named(self, catch: np.ndarray) -> dict[str, float]:
        return {fleet: float(tonnes) for fleet, tonnes in zip(self.fleets, catch, strict=True) if tonnes}

    def by_fleet(
        self,
        values: Mapping[str, Amounts] | None,
        name: str,
        years: int | None = None,
        *,
        are_rates: bool = False,
    ) -> np.ndarray:
        """Shape (fleet,), or (year, fleet) if a value may be a list by year. A rate holds in every place."""
        require(isinstance(values, Mapping | None), f"{name} must be a dict by fleet.")
        table = np.zeros((years or 1, len(self.fleets)))
        for fleet, value in (values or {}).items():
            own = self._places_for(fleet, name, values or ())
            shares = own if are_rates else self._shared_among(own, fleet, name)
            table += np.reshape(amounts(value, f"{name}['{fleet}']", years), (-1, 1)) * shares
        return table if years else table[0]

    def split(self, split: Mapping[str, float] | None, without: Collection[str] = ()) -> np.ndarray:
        """Shares of the removals, shape (fleet,); by default those of the latest year with a catch."""
        if split is None:
            catch = self.latest_catch(~self.places_of(without))
            require(
                catch.any() or len(self.fleets) == 1,
                "there is no past catch to take a split from. Give `split`.",
            )
            shares = catch if catch.any() else np.ones(1)
        else:
            shares = self.by_fleet(split, "split")
            require(
                not (self.places_of(split) & self.places_of(without)).any(),
                "a fleet cannot be in both `split` and `fixed`.",
            )
            total = shares.sum()
            require(
                abs(total - 1) < 0.011 or total > 2,
                f"the shares in `split` sum to {total:g}. Give shares that sum to 1, or tonnages.",
            )
        return shares / shares.sum()


def by_stock_note(layout: Layout, depletion: np.ndarray) -> str:
    """Rules and reference points judge the sum of the stocks, which can hide the loss of a weak one."""
    each = ", ".join(f"{name} {value:.2f}" for name, value in zip(layout.stocks, depletion, strict=True))
    return f"The stocks are judged by their sum, which does not protect the weakest. Their own depletion is {each}."


def amounts(value: object, name: str, years: int | None) -> np.ndarray:
    """A number, or one for each year, that is finite and not negative."""
    array = np.asarray(value)
    require(
        array.dtype.kind in "iuf"
        and array.shape in ((), (years,))
        and np.all(np.isfinite(array) & (array >= 0)),
        f"{name} must be a number of zero or more"
        + (f", or {years} of them, one for each year." if years else "."),
    )
    return array.astype(float)


def over_draws(function: Callable[..., Returned], *batches: PyTree) -> Returned:
    """On a CPU one draw at a time stays in the cache and is quicker than `vmap`."""
    return (
        jax.vmap(function)(*batches)
        if on_accelerator()
        else jax.lax.map(lambda each: function(*each), batches)
    )
