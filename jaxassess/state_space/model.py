"""The state-space assessment model (Nielsen and Berg 2014)."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, Scalar
from ..distributions.correlated_normal import CorrelatedNormal
from ..dynamics import Layout
from ..errors import Findings, require
from ..model import Model, Output, Problem
from ..model.varying_places import places_in
from ..observations import Context
from ..observations.samples import Record
from ..parameters import Estimate, NonNegative, Positive, Proportion, Real, check_keys, labelled
from ..parameters.estimate import take_elements
from .by_age import by_age, by_year_and_age, check_blocks
from .observations import CatchAtAge, LogObservation
from .processes import LEAST_SD, SURVIVAL_SD, Centre, FishingWalk, RecruitmentProcess, shift_for
from .starts import starts_from_data
from .states import Biology, States


class Axes(Record):
    layout: Layout
    last_catch_year: int


def _spread_over(states: Real, name: str, years: range, columns: list[int]) -> Real:
    """With a value for each year and column. An estimate that is alike in all can be spread over any years."""
    if isinstance(states, Estimate):
        require(states.random, f"{name} has no joint mode with its sd. Mark it random.")
        numbers = (states.start, states.lower, states.upper)
        if states.prior is None and all((each == each.flat[0]).all() for each in numbers):
            states = states._replace(
                start=numbers[0].flat[0], lower=numbers[1].flat[0], upper=numbers[2].flat[0]
            )
    labels = [f"{year},{column}" for year in years for column in columns]
    return labelled(states, (len(years), len(columns)), labels, name)


class StateSpaceModel(Model[Axes, States]):
    """Numbers and fishing mortality at age as random effects, as in SAM. It has one sex and one area.

    ln N(y + 1, a + 1) is normal about ln N(y, a) - F - M, ln F is a random walk, and the recruits have a process of
    their own. It is fitted to `CatchAtAge`, `SurveyAtAge` and `AggregateIndex`.

    Numbers are in the units of the catch table, and numbers times weights are tonnes: thousands and kilograms, say.
    Each item of biology is one number, a list by age, or a `Varying`, whose table may be a Lowestoft file.

    Args:
        plus_group: Whether the oldest age keeps its survivors.
        fbar_ages: The first and last age of Fbar, which is the plain mean of their F.
        natural_mortality: M, per year.
        f_before_spawning: The share of the year's F that comes before spawning; likewise `m_before_spawning`.
        catch_weight: By default the `stock_weight`. It is in turn the default `landed_weight` and `discard_weight`.
        landed_share: Of the numbers caught.
        survival_sd: Of ln N about the survivors: one number, or a dict by the first age of each block.
        survival_centre: Whether the survivors are the "median", the "mean" or the "mode" of N.
        log_n: The states, shape (year, age). If they all start at 0, a cohort analysis starts them instead.
        log_f: Likewise, with a column for each F.
        initial_log_n: If given, the first year's ln N is normal about this, with the sds of later years. Otherwise
            it has a flat prior. Likewise `initial_log_f`.
        recent_years: Reference points and catch options take the mean biology of this many last years.
        recruit_years: Catch options resample the recruits of this many.
    """

    _: KW_ONLY
    first_year: int
    last_year: int
    min_age: int
    max_age: int
    fbar_ages: tuple[int, int]
    natural_mortality: NonNegative
    maturity: Proportion
    stock_weight: NonNegative
    plus_group: bool = True
    f_before_spawning: Proportion = 0.0
    m_before_spawning: Proportion = 0.0
    catch_weight: NonNegative | None = None
    landed_share: Proportion = 1.0
    landed_weight: NonNegative | None = None
    discard_weight: NonNegative | None = None
    fishing: FishingWalk = FishingWalk()
    recruitment: RecruitmentProcess = RecruitmentProcess()
    survival_sd: Positive | dict[str, Positive] = Estimate(SURVIVAL_SD, LEAST_SD)
    survival_centre: Centre = "median"
    log_n: Real = Estimate(0.0, random=True)
    log_f: Real = Estimate(0.0, random=True)
    initial_log_n: Real | None = None
    initial_log_f: Real | None = None
    recent_years: int = 3
    recruit_years: int = 10

    _has_states: ClassVar[bool] = True

    @property
    def _years(self) -> range:
        return range(self.first_year, self.last_year + 1)

    @property
    def _ages(self) -> range:
        return range(self.min_age, self.max_age + 1)

    def _complete(self) -> None:
        super()._complete()
        require(2 <= len(self._years) <= 5000, "the model needs from 2 to 5,000 years.")
        require(
            self.min_age >= 0 and 2 <= len(self._ages) <= 200,
            "the model needs from 2 to 200 ages, none below 0.",
        )
        require(
            self.min_age <= self.fbar_ages[0] <= self.fbar_ages[1] <= self.max_age,
            f"fbar_ages must be a first and a last age from {self.min_age} to {self.max_age}.",
        )
        require(
            min(self.recent_years, self.recruit_years) >= 1,
            "recent_years and recruit_years must be 1 or more.",
        )
        self._assign(
            log_n=_spread_over(self.log_n, "log_n", self._years, list(self._ages)),
            log_f=_spread_over(self.log_f, "log_f", self._years, self.fishing._youngest(self._ages)),
        )

    def _check_catches(self, findings: Findings) -> list[int]:
        """Returns each catch table's last year."""
        fished = np.array(self._ages)[self.fishing._states_of(self._ages) >= 0]
        require(
            set(fished) & set(range(self.fbar_ages[0], self.fbar_ages[1] + 1)),
            "none of fbar_ages is fished. Choose others.",
        )
        tables = [each.data for each in self.observations.values() if isinstance(each, CatchAtAge)]
        for table in tables:
            table.reject(
                findings,
                (table["value"] > 0) & np.isin(table["age"], self._ages) & ~np.isin(table["age"], fished),
                "has a catch at an age that is not fished. Add the age to fishing.ages, or remove the row.",
            )
        if not tables:
            findings.note("The model has no CatchAtAge, so only a known catchability can give it a scale.")
        return [int(table["year"][table["value"] > 0].max()) for table in tables]

    def _prepare(self, findings: Findings, until: float) -> tuple[Axes, Context]:
        with findings.collecting("fishing"):
            self.fishing._check(self._ages)
        with findings.collecting():
            check_blocks(self.survival_sd, "survival_sd", self._ages[1:])
            check_keys(self.recruitment.level, "recruitment.level", (), self._years)
            require(self.advice is None, "a StateSpaceModel takes no [advice]. Use `catch_options`.")
        for name, observation in self.observations.items():
            if type(observation).__module__.startswith("jaxassess.") and not isinstance(
                observation, LogObservation
            ):
                findings.error(
                    f"observations.{name}: a StateSpaceModel cannot fit {type(observation).__name__}. Use CatchAtAge, "
                    "SurveyAtAge or AggregateIndex."
                )
        for place in places_in(self):
            if place.field.startswith("recruitment."):
                findings.error(
                    f"{place.path}: cannot vary by year. The curve 'constant' has a level for each period."
                )
            if place.varying.future != "last":
                findings.error(
                    f"{place.path}: a StateSpaceModel's future is set by recent_years. Remove `future`."
                )
        if self.recruitment.curve == "hockey_stick" and isinstance(self.recruitment.ssb_scale, Estimate):
            findings.note(
                "A hockey stick's likelihood often has several optima. Check its break with `profile`."
            )
        last_catch_year = max(self._check_catches(findings), default=self.last_year)
        findings.raise_problems()
        layout = Layout(self._years, ages=self._ages, plus_group=self.plus_group)
        return Axes(layout=layout, last_catch_year=last_catch_year), Context(
            layout, findings, until, model=self
        )

    def _starts(self, problem: Problem) -> Mapping[str, np.ndarray]:
        return starts_from_data(self, problem)

    def _biology(self) -> Biology:
        given = {name: getattr(self, name) for name in Biology._fields}
        for name, default in (
            ("catch_weight", "stock_weight"),
            ("landed_weight", "catch_weight"),
            ("discard_weight", "catch_weight"),
        ):
            given[name] = given[default] if given[name] is None else given[name]
        return Biology(
            *(by_year_and_age(each, name, self._years, self._ages) for name, each in given.items())
        )

    def _states(self, log_n: Array, log_f: Array, biology: Biology) -> States:
        first, last = (age - self.min_age for age in self.fbar_ages)
        f = self.fishing._by_age(jnp.exp(log_f), self._ages)
        return States(log_n, f, biology, self.plus_group, (first, last))

    def _trajectory(self, data: Axes) -> States:
        return self._states(jnp.asarray(self.log_n), jnp.asarray(self.log_f), self._biology())

    def _sd_of_numbers(self) -> Float[Array, " age"]:
        require(jnp.ndim(self.recruitment.sd) == 0, "recruitment.sd must be one number.")
        return jnp.append(self.recruitment.sd, by_age(self.survival_sd, "survival_sd", self._ages[1:]))

    def _numbers_about(self, log_recruits: Float[Array, " year"], before: States) -> CorrelatedNormal:
        """The distribution of ln N a year after each of these states, given the curve's recruits."""
        sd = self._sd_of_numbers()
        shifts = jnp.append(
            shift_for(self.recruitment.centre, sd[0]), shift_for(self.survival_centre, sd[1:])
        )
        return CorrelatedNormal(jnp.column_stack([log_recruits, before.log_survivors]) + shifts, sd[None])

    def _parents(self) -> np.ndarray:
        """For each year, the position of the one in which its recruits were spawned, or else the first."""
        return np.maximum(np.arange(len(self._years)) - self.min_age, 0)

    def _processes(self, trajectory: States) -> dict[str, tuple[CorrelatedNormal, Array]]:
        """Each part of the states, with its distribution given the years before."""
        log_n, log_f = trajectory.log_n, jnp.asarray(self.log_f)
        before = jax.tree.map(lambda each: each[:-1], trajectory)
        ssb = trajectory.ssb[self._parents()[1:]]
        log_recruits = self.recruitment._log_curve(log_n[:-1, 0], ssb, self._years[1:])
        numbers, fishing = (
            self._numbers_about(log_recruits, before),
            self.fishing._following(log_f[:-1], self._ages),
        )
        parts = {"numbers": (numbers, log_n[1:]), "fishing": (fishing, log_f[1:])}
        for name, later, states, ages in (
            ("initial_log_n", numbers, log_n, self._ages),
            ("initial_log_f", fishing, log_f, self.fishing._youngest(self._ages)),
        ):
            if getattr(self, name) is not None:
                centre = by_age(getattr(self, name), name, ages)[None]
                parts[name] = CorrelatedNormal(centre, later.sd, later.correlation), states[:1]
        return parts

    def _process(self, data: Axes, trajectory: States) -> dict[str, Scalar]:
        terms = {
            name: -normal.log_prob(own).sum() for name, (normal, own) in self._processes(trajectory).items()
        }
        return terms | {"fishing": terms["fishing"] - self.fishing._log_constant(jnp.shape(self.log_f)[1])}

    def _outputs(self, data: Axes, trajectory: States) -> dict[str, Output]:
        years, ages = self._years, self._ages
        series = {
            "ssb": trajectory.ssb,
            "fbar": trajectory.fbar,
            "recruitment": trajectory.numbers[:, 0],
            "biomass": (trajectory.numbers * trajectory.biology.stock_weight).sum(1),
            "catch": trajectory.catch,
            "landed_catch": trajectory.landed,
        }
        at_age = {"numbers_at_age": trajectory.numbers, "f_at_age": trajectory.f}
        return {name: Output(values, year=years) for name, values in series.items()} | {
            name: Output(values, year=years, age=ages) for name, values in at_age.items()
        }

    def _cut(self, year: int) -> dict[str, object]:
        kept = slice(year - self.first_year + 1)
        fields: dict[str, object] = {
            name: take_elements(states, kept) if isinstance(states, Estimate) else states[kept]
            for name, states in (("log_n", self.log_n), ("log_f", self.log_f))
        }
        return fields | {"last_year": year}

    def _data_until(self, name: str, year: int) -> int:
        """A data set that ends a year before the model, as catches often do, goes on doing so."""
        samples = self._problem.samples[name]
        is_shown = np.broadcast_to(samples.shown, samples["observed"].shape).reshape(len(samples["year"]), -1)
        is_a_year_behind = samples["year"][is_shown.any(1)].max() == self.last_year - 1
        return year - 1 if is_a_year_behind else year

    def _overview(self) -> dict[str, str]:
        random = int(self._problem.parameters.random.sum())
        span = {"years": f"{self.first_year}-{self.last_year}", "ages": f"{self.min_age}-{self.max_age}"}
        return span | super()._overview() | {"of which random effects": str(random)}


def stock_and_recruits(
    model: StateSpaceModel, states: States, ssb: Float[Array, " point"]
) -> tuple[Float[Array, " year"], Float[Array, " point"] | None]:
    """The SSB that spawned each year's recruits, NaN before the model; and the curve at `ssb`, if it follows that."""
    parents = jnp.where(np.arange(len(model._years)) >= model.min_age, states.ssb[model._parents()], np.nan)
    if model.recruitment.slope is None:
        return parents, None
    return parents, jnp.exp(model.recruitment._log_curve(jnp.zeros_like(ssb), ssb, ()))
