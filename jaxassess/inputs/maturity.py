"""Maturity ogives from staged fish."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, Literal, cast

import jax
import jax.numpy as jnp
import numpy as np
import scipy
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ..arrays import Array, Numbers, Scalar
from ..biology import Curve, Growth, Logistic, LogLogistic, Values
from ..distributions import RobustBinomial
from ..errors import Findings, require
from ..model import Output
from ..observations import Samples
from ..parameters import Estimate, Positive, Real, Setting, count_values, labelled
from ..tables import Column, Schema, Table, TableField
from .records_model import COUNT, RecordsModel, Rows, counts

STAGED = Schema(
    (
        Column("length_cm", optional=True, aliases=("length",), lenient=True),
        Column("age", optional=True, aliases=("age_yr",), lenient=True),
        Column("stage", "whole", optional=True),
        Column("mature", "mature", optional=True, fallbacks=("maturity",)),
        COUNT,
    )
)


StagedTable = TypeAliasType("StagedTable", Annotated[TableField, STAGED])


class StagedFish(Rows):
    """A record is the fish of one length or age. `observed` counts the mature."""

    trials: Float[Array, " record"]
    x: Float[Array, " record"]  # That length or age.
    early: Numbers = 0.0  # The share of the mature that are one stage short.
    basis: Float[Array, "record spline"] | None = None


class _Ogive(RecordsModel[StagedFish]):
    data: StagedTable
    _: KW_ONLY
    by: Literal["length", "age"] = "length"
    mature_stage: int = 3

    @property
    def _column(self) -> str:
        return "length_cm" if self.by == "length" else "age"

    def _complete(self) -> None:
        staged = "stage" if self.data.has("stage").any() else "mature"
        self._assign(data=self.data.complete_in([self._column, staged]))
        super()._complete()

    def _tally(self, findings: Findings, x: np.ndarray, first_stage: int) -> tuple[np.ndarray, ...]:
        """Distinct values of `x`, and at each: all fish, those from `first_stage`, and those in that stage."""
        table = self.data
        table.reject(
            findings,
            ~table.has(self._column),
            lambda _: f"has no {self._column}. Fill it in, set drop_incomplete on the table, or change `by`.",
        )
        table.reject(
            findings,
            ~table.has("stage") & ~(table["mature"] <= 1),
            lambda _: "needs a stage, or mature as 0 or 1.",
        )
        findings.raise_problems()
        both = table.has("stage") & table.has("mature")
        if (differ := both & ((table["stage"] >= self.mature_stage) != (table["mature"] == 1))).any():
            findings.note(
                f"{table.place(int(differ.argmax()))}: `mature` and `stage` disagree in {differ.sum():,} rows, and "
                f"`stage` is used, as mature from {self.mature_stage}. Set mature_stage, or delete one column."
            )
        mature = np.where(table.has("stage"), table["stage"] >= first_stage, table["mature"] == 1)
        distinct, index = np.unique(x, return_inverse=True)
        return distinct, *(
            np.bincount(index, counts(table) * each) for each in (1, mature, table["stage"] == first_stage)
        )

    def _rebuilt(
        self, samples: Mapping[str, StagedFish], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]:
        own, mature = samples["records"], drawn["records"]
        early = mature * own.early
        stages = np.repeat([0, self.mature_stage - 1, self.mature_stage], len(mature))
        count = np.concatenate([own.trials - mature, early, mature - early])
        return {"data": {self._column: np.tile(own.labels[self._column], 3), "stage": stages, "count": count}}


class MaturityModel(_Ogive):
    """A binomial fit of a maturity curve. The fitted one is `fit.estimated.maturity`.

    With `growth`, fish one stage short of mature count as mature at the length that they will have
    `years_ahead` years on: each length class is placed at the mean of that and its own, weighted by the
    numbers in that stage and in later ones (Hillary 2021).

    Args:
        data: length_cm or age; stage, or mature as 0 and 1 or as Immature and Mature; and optionally count.
        maturity: A curve with estimates in it; by default logistic, or log-logistic with `growth`.
        by: Whether it is by "length" or by "age".
        mature_stage: The first stage that is mature.
        length_edges: Classes for the lengths, which are then taken at their midpoints.
    """

    maturity: Curve | None = None
    _: KW_ONLY
    growth: Growth | None = None
    years_ahead: int = 2
    length_edges: tuple[Setting, ...] = ()

    def _complete(self) -> None:
        super()._complete()
        require(
            self.data.has(self._column).any(),
            f"{self.data.source} has no {self._column} column. Add one, or change `by`.",
        )
        centre = float(np.nanmedian(self.data[self._column]))
        usual = (
            LogLogistic(Estimate(centre), Estimate(5.0))
            if self.growth
            else Logistic(Estimate(centre), Estimate(centre / 3), by=self.by)
        )
        self._assign(maturity=self.maturity or usual)
        require(
            self.maturity and self.maturity.by == self.by, f"the curve must be by {self.by}, like the model."
        )
        require(
            self.growth is None or (self.by == "length" and self.data.has("stage").all()),
            "the adjustment for growth needs lengths and stages.",
        )

    def _read(self, findings: Findings) -> dict[str, Samples]:
        x, edges = self.data[self._column], np.array(self.length_edges)
        if len(edges) and self.by == "length":
            x = ((edges[1:] + edges[:-1]) / 2)[np.searchsorted(edges[1:-1], x, side="right")]
        x, trials, mature, first = self._tally(findings, x, self.mature_stage - bool(self.growth))
        early = bool(self.growth) * first / np.maximum(mature, 1e-300)
        return {
            "records": StagedFish(labels={self._column: x}, observed=mature, trials=trials, x=x, early=early)
        }

    def _distribution(self, part: str, samples: StagedFish) -> RobustBinomial:
        x = later = samples.x
        if self.growth:
            for _ in range(self.years_ahead):
                later = later + self.growth.increment(later)
        return RobustBinomial(samples.trials, cast(Curve, self.maturity)(x + samples.early * (later - x)))

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        curve = self.maturity
        if isinstance(curve, Logistic | LogLogistic):
            at_95 = (
                curve.at_50 + curve.to_95
                if isinstance(curve, Logistic)
                else curve.at_50 * 19 ** (1 / curve.exponent)
            )
            return {"at_50": Output(curve.at_50), "at_95": Output(at_95)}
        return {}


class SmoothMaturityModel(_Ogive):
    """A smooth ogive that need not reach 1, for stocks that skip spawning. It is `fit.estimated.maturity`.

    The logit is a cubic P-spline whose second differences are random effects, so the data choose how
    smooth it is. `data`, `by` and `mature_stage` are as in `MaturityModel`. `points` are the lengths or
    ages at which the ogive is reported; by default, those in the data.
    """

    _: KW_ONLY
    points: tuple[Setting, ...] = ()
    line: Real = Estimate(np.zeros(2), labels=("intercept", "slope"))
    bends: Real = Estimate(np.zeros(8), random=True)
    roughness: Positive = Estimate(1.0, 1e-3, 100)

    _spread_fields: ClassVar[dict[str, str]] = {"bends": "roughness"}

    def _complete(self) -> None:
        super()._complete()
        x = np.unique(self.data[self._column][self.data.has(self._column)])
        require(len(x) > 3, f"a smooth ogive needs fish at four or more values of {self._column}.")
        self._assign(
            points=self.points or tuple((x if len(x) <= 100 else np.linspace(x[0], x[-1], 100)).tolist())
        )
        self._assign(line=labelled(self.line, (2,), ("intercept", "slope"), "line"))

    def _logit(self, basis: Array) -> Array:
        steps = jnp.cumsum(jnp.concatenate([self.line[1:], self.bends]))
        coefficients = jnp.cumsum(jnp.append(0.0, steps))
        return basis @ (self.line[0] + coefficients - coefficients.mean())

    def _basis(self, x: Sequence[float] | np.ndarray) -> np.ndarray:
        intervals = count_values(self.bends) - 1
        scaled = (
            np.clip((np.asarray(x) - self.points[0]) / (self.points[-1] - self.points[0]), 0, 1) * intervals
        )
        return scipy.interpolate.BSpline.design_matrix(scaled, np.arange(-3.0, intervals + 4), 3).toarray()

    @property
    def maturity(self) -> Values:
        """The ogive, once the model holds numbers."""
        return Values(self.points, jax.nn.sigmoid(self._logit(self._basis(self.points))), by=self.by)

    def _read(self, findings: Findings) -> dict[str, Samples]:
        x, trials, mature, _ = self._tally(findings, self.data[self._column], self.mature_stage)
        return {
            "records": StagedFish(
                labels={self._column: x}, observed=mature, trials=trials, x=x, basis=self._basis(x)
            )
        }

    def _distribution(self, part: str, samples: StagedFish) -> RobustBinomial:
        return RobustBinomial(samples.trials, jax.nn.sigmoid(self._logit(jnp.asarray(samples.basis))))

    def _process(self, data: Samples, trajectory: RecordsModel) -> dict[str, Scalar]:
        return {"smoothness": -jax.scipy.stats.norm.logpdf(self.bends, 0, self.roughness).sum()}

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        return {"maturity": Output(self.maturity.values, **{self._column: [f"{x:g}" for x in self.points]})}
