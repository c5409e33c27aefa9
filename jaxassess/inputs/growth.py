"""Growth and length-weight from records of fish."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated, Any, ClassVar, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from numpyro import distributions as dist
from scipy.special import chdtrc

from ..biology import (
    AgeingError,
    Growth,
    LengthWeight,
    LognormalSpread,
    NormalSpread,
    Schnute,
    VonBertalanffy,
)
from ..distributions import CountDistribution
from ..errors import Findings, require
from ..inference import fit
from ..model import Output
from ..observations import Samples
from ..observations.compositions.likelihoods import Overdispersion
from ..observations.compositions.tables import AGE, LENGTH
from ..observations.simulated_tables import rebuild
from ..parameters import Estimate, Positive, Real, Setting, labelled
from ..tables import Column, Records, Schema, read_and_warn
from .records_model import COUNT, RecordsModel, counts

AGED = Schema((Column("age", aliases=("age_yr",)), LENGTH, Column("group", "label", optional=True)))
_YEAR = Column("year", "year", optional=True)
_FREE_AGES = Estimate(0.0, prior=dist.Normal(0.0, 3.0))  # Wide, but it keeps an age with no fish finite.
_LEAST_EXPECTED = 5.0  # Fish in a cell of Pearson's test; ages with fewer are pooled.
_MISFIT_CHANCE = 1e-3


def _positive(table: Records, findings: Findings, *names: str) -> None:
    for name in names:
        table.reject(findings, table[name] == 0, f"{name} is zero. Correct the row or delete it.")


def _describe(growth: Any) -> dict[str, Any]:
    """With the growth performance index, log10(k) + 2 log10(l_inf) (Pauly and Munro 1984)."""
    if not isinstance(growth, VonBertalanffy | Schnute):
        return {}
    return {
        "l_inf": growth.l_inf,
        "k": growth.k,
        "t0": growth.t0,
        "performance_index": jnp.log10(growth.k * growth.l_inf**2),
    }


def _starting_curve(table: Records, shared: bool = False) -> VonBertalanffy:
    starts = {
        "l_inf": 1.1 * np.quantile(table["length_cm"], 0.95),
        "k": 2 / max(np.quantile(table["age"], 0.95), 1),
        "t0": 0.0,
    }
    estimates = {
        name: Estimate(start - 0.1 * (name == "t0"), name=name if shared else None)
        for name, start in starts.items()
    }
    return VonBertalanffy(**estimates, spread=NormalSpread(Estimate(0.15)))


class GrowthModel(RecordsModel):
    """The ordinary fit of length given age. It is biased if fish were chosen by length: see `ConditionalGrowthModel`.

    Args:
        data: A row for each fish: age, length_cm and optionally group.
        growth: A curve with estimates in it, or a dict of them by group. By default von Bertalanffy with a
            constant CV. The fitted one is `fit.estimated.growth`.
    """

    data: Annotated[Any, AGED]
    growth: Growth | dict[str, Growth] | None = None

    _response: ClassVar[str] = "length_cm"

    def _complete(self) -> None:
        super()._complete()
        self._assign(growth=self.growth or _starting_curve(self.data))

    def _read(self, findings: Findings) -> dict[str, Samples]:
        table = self.data
        _positive(table, findings, "length_cm")
        group = np.zeros(len(table), dtype=int)
        if isinstance(self.growth, dict):
            group = table.positions("group", self.growth, findings)
            table.reject(findings, group < 0, lambda _: "needs a group.")
        labels = {"age": table["age"], "group": table["group"]}
        return {"records": Samples(labels, observed=table["length_cm"], age=table["age"], group=group)}

    def _distribution(self, part: str, samples: Samples) -> Any:
        curves: Any = list(self.growth.values()) if isinstance(self.growth, dict) else [self.growth]
        require(
            all(getattr(each.spread, "cv_oldest", None) is None for each in curves),
            "this fit needs a constant CV; leave out cv_oldest.",
        )
        require(
            len({type(each.spread) for each in curves}) == 1, "every group needs the same kind of spread."
        )
        laws = [each.spread.distribution(each.length(samples["age"])) for each in curves]
        return jax.tree.map(lambda *arrays: jnp.choose(samples["group"], arrays, mode="clip"), *laws)

    def _rebuilt(self, samples: Mapping[str, Samples], drawn: Mapping[str, np.ndarray]) -> dict[str, Records]:
        return {"data": self.data.replace(length_cm=np.maximum(drawn["records"], 0.01))}

    def _outputs(self, data: Samples, trajectory: Any) -> dict[str, Output]:
        if not isinstance(self.growth, dict):
            return {name: Output(value) for name, value in _describe(self.growth).items()}
        rows = [_describe(each) for each in self.growth.values()]
        return {name: Output(jnp.stack([row[name] for row in rows]), group=self.growth) for name in rows[0]}


def compare_growth(data: Any) -> pd.DataFrame:
    """A likelihood-ratio test of one von Bertalanffy curve against one for each group (Kimura 1980).

    `data` has age, length_cm and group. Each group keeps its own CV under both. There is a row for each group
    and one for "all": l_inf, k, t0 and performance_index, with the test's statistic, degrees_of_freedom and p_value.
    """
    table = read_and_warn(data, AGED, "data")
    groups = list({name.casefold(): name for name in table["group"].tolist()}.values())
    require(len(groups) > 1, "comparing growth needs a group column with at least two groups.")
    apart, together = (
        fit(GrowthModel(table, {group: _starting_curve(table, shared) for group in groups}))
        for shared in (False, True)
    )
    for each in (apart, together):
        require(each.converged, f"a growth curve could not be fitted. {each.verdict}")
    rows = {name: np.append(values, together.outputs[name][0]) for name, values in apart.outputs.items()}
    statistic, freedom = 2 * (together.objective - apart.objective), 3 * (len(groups) - 1)
    return pd.DataFrame(
        {
            "group": [*groups, "all"],
            **rows,
            "statistic": statistic,
            "degrees_of_freedom": freedom,
            "p_value": chdtrc(freedom, statistic),
        }
    )


def _chance_of_misfit(observed: np.ndarray, expected: np.ndarray) -> float:
    """Pearson's test of the numbers at age, shape (year, age), against those expected of the lengths aged.

    Given the lengths, the numbers vary less than a multinomial's, so the test errs towards silence.
    """
    sparse = expected < _LEAST_EXPECTED
    observed, expected = (np.c_[each * ~sparse, (each * sparse).sum(1)] for each in (observed, expected))
    used = expected >= 1
    statistic = np.sum((observed - expected)[used] ** 2 / expected[used])
    return float(chdtrc(max(used.sum() - len(expected), 1), statistic))


class ConditionalGrowthModel(RecordsModel):
    """Growth from age given length, for fish that were chosen by length (Hillary 2021). Fit one sex at a time.

    True age has a lognormal prior in each year. Bayes' rule and the ageing error give the multinomial
    distribution of read age in each length bin, and the year's lengths are Dirichlet-multinomial.

    Args:
        data: Aged fish: age, length_cm, and optionally year and count.
        growth: By default Schnute's curve with a lognormal spread. The fitted one is `fit.estimated.growth`.
        lengths: Random length samples: length_cm, and optionally year and count. By default the aged fish's
            own, as in the report, which is right only if those were sampled in proportion.
        length_edges: By default 10 cm bins that hold every fish.
        max_age: The oldest true age; by default a fifth beyond the oldest read.
        log_mean_age: The prior's mean of ln(age), in each year. Age 0 counts as 0.5 in it.
        log_sd_age: Its standard deviation.
        phi: The lengths' overdispersion.
        age_distribution: "lognormal", or "free" to multiply each age's share in each year by exp(deviation).
            The fit warns if the ages are not lognormal, as with strong year classes, which biases the curve.
        age_deviations: Those deviations, shape (year, age); by default estimated, with a normal prior of sd 3.
    """

    data: Annotated[Any, Schema((_YEAR, AGE, LENGTH, COUNT))]
    growth: Growth | None = None
    _: KW_ONLY
    ageing_error: AgeingError | None = None
    lengths: Annotated[Any, Schema((_YEAR, LENGTH, COUNT))] | None = None
    length_edges: tuple[Setting, ...] = ()
    max_age: int | None = None
    log_mean_age: Real | None = None
    log_sd_age: Positive = Estimate(0.5, 0.05, 5)
    phi: Overdispersion = Estimate(1.5, 1.05, 100)
    age_distribution: Literal["lognormal", "free"] = "lognormal"
    age_deviations: Real | None = None

    _parts: ClassVar[tuple[str, ...]] = ("lengths", "ages")
    _observed_tables: ClassVar[tuple[str, ...]] = ("data", "lengths")

    def _complete(self) -> None:
        super()._complete()
        table, years = self.data, self._years()
        young, old = np.quantile(table["age"], [0.1, 0.9]).round()
        ends = [
            Estimate(table["length_cm"][side].mean()) for side in (table["age"] <= young, table["age"] >= old)
        ]
        longest = max(each["length_cm"].max() for each in (table, self.lengths or table))
        centre = (
            Estimate(np.log(max(np.median(table["age"]), 1)))
            if self.log_mean_age is None
            else self.log_mean_age
        )
        self._assign(
            growth=self.growth
            or Schnute(
                ends[0],
                ends[1],
                Estimate(1 / max(old, 1), 1e-4),
                young,
                max(old, young + 1),
                spread=LognormalSpread(Estimate(0.15)),
            ),
            length_edges=self.length_edges or tuple(np.arange(0, min(longest, 5000) + 10.001, 10).tolist()),
            max_age=self.max_age or int(1.2 * table["age"].max()) + 1,
            log_mean_age=labelled(centre, years.shape, years, "log_mean_age"),
            log_sd_age=labelled(self.log_sd_age, years.shape, years, "log_sd_age"),
        )
        self._assign(age_deviations=self._age_deviations() if self.age_distribution == "free" else None)

    def _age_deviations(self) -> Estimate | np.ndarray:
        years, ages = self._years(), self._ages()[:301]
        given = _FREE_AGES if self.age_deviations is None else self.age_deviations
        labels = [f"{year},{age}" for year in years for age in ages]
        return labelled(given, (len(years), len(ages)), labels, "age_deviations")  # type: ignore[no-any-return]

    def _cautions(self, vector: np.ndarray) -> list[str]:
        cautions = super()._cautions(vector)
        if self.age_distribution == "free":
            return cautions
        distribution, observed = self._problem.distributions(vector)["ages"]
        year = self._problem.samples["ages"]["cell"][0]
        by_year = np.arange(len(self._years()))[:, None] == year
        if (
            _chance_of_misfit(by_year @ np.asarray(observed), by_year @ np.asarray(distribution.mean))
            < _MISFIT_CHANCE
        ):
            cautions.append(
                "The ages do not follow the lognormal distribution that is assumed for them, which biases the "
                'growth curve by more than its standard errors show. Set age_distribution = "free".'
            )
        return cautions

    def _ages(self) -> range:
        return range(min(int(self.data["age"].min()), 1), (self.max_age or 1) + 1)

    def _years(self) -> np.ndarray:
        return np.unique(np.nan_to_num(self.data["year"])).astype(int)

    def _read(self, findings: Findings) -> dict[str, Samples]:
        edges, years, ages = np.array(self.length_edges), self._years(), self._ages()
        require(len(ages) <= 300, "max_age is above the limit of 300. Look for a typing slip in the ages.")

        def cells(table: Records) -> tuple[np.ndarray, np.ndarray]:
            year = np.nan_to_num(table["year"])
            table.reject(
                findings,
                ~np.isin(year, years),
                lambda _: "its year has no aged fish. Delete the row, or pool the years.",
            )
            return np.searchsorted(years[:-1], year), np.searchsorted(
                edges[1:-1], table["length_cm"], side="right"
            )

        measured, aged = (
            np.zeros((len(years), len(edges) - 1)),
            np.zeros((len(years), len(edges) - 1, len(ages))),
        )
        np.add.at(measured, cells(self.lengths or self.data), counts(self.lengths or self.data))
        np.add.at(aged, (*cells(self.data), self.data.offsets("age", ages, findings)), counts(self.data))
        year, length = np.nonzero(aged.sum(2))
        middles = (edges[1:] + edges[:-1]) / 2
        return {
            "lengths": Samples(
                {"year": years[:, None], "length_cm": middles[None]}, observed=measured, ages=ages
            ),
            "ages": Samples(
                {"year": years[year, None], "length_cm": middles[length, None], "age": np.array(ages)[None]},
                observed=aged[year, length],
                cell=np.stack([year, length]),
                ages=ages,
            ),
        }

    def _distribution(self, part: str, samples: Samples) -> CountDistribution:
        growth: Any = self.growth
        ages, total = np.array(samples["ages"]), samples["observed"].sum(1)
        lognormal = dist.LogNormal(jnp.asarray(self.log_mean_age)[:, None], self.log_sd_age[:, None])
        deviations = 0.0 if self.age_deviations is None else self.age_deviations
        prior = jax.nn.softmax(lognormal.log_prob(np.maximum(ages, 0.5)) + deviations)
        joint = (
            prior[:, None] * growth.spread.probabilities(growth.length(ages), self.length_edges).T + 1e-150
        )
        if part == "lengths":
            return CountDistribution(total, joint.sum(2), self.phi * jnp.ones_like(total))
        given = joint[samples["cell"][0], samples["cell"][1]]
        given = given / given.sum(1, keepdims=True)
        return CountDistribution(
            total, given @ self.ageing_error.matrix(ages) if self.ageing_error else given
        )

    def _rebuilt(self, samples: Mapping[str, Samples], drawn: Mapping[str, np.ndarray]) -> dict[str, Records]:
        tables = {
            part: rebuild(self.data, {**samples[part].labels, "count": drawn[part]}, drawn[part] > 0)
            for part in self._parts
        }
        return {"data": tables["ages"], "lengths": tables["lengths"].to_frame()}

    def _outputs(self, data: Samples, trajectory: Any) -> dict[str, Output]:
        return {name: Output(value) for name, value in _describe(self.growth).items()}


class LengthWeightModel(RecordsModel):
    """W = a L^b as the mean, with lognormal scatter. The fitted curve is `fit.estimated.length_weight`.

    `data` has length_cm and weight_kg; the curve gives tonnes, as models need.
    """

    data: Annotated[Any, Schema((LENGTH, Column("weight_kg")))]
    length_weight: LengthWeight | None = None
    sd: Positive = Estimate(0.1)

    _response: ClassVar[str] = "weight_kg"

    def _complete(self) -> None:
        super()._complete()
        if self.length_weight is None:
            length, weight = np.log(
                np.maximum([self.data["length_cm"], self.data["weight_kg"] / 1000], 1e-12)
            )
            slope, intercept = np.polyfit(length, weight, 1)
            self._assign(length_weight=LengthWeight(Estimate(np.exp(intercept)), Estimate(max(slope, 0.1))))

    def _read(self, findings: Findings) -> dict[str, Samples]:
        table = self.data
        _positive(table, findings, "length_cm", "weight_kg")
        return {
            "records": Samples(
                {"length_cm": table["length_cm"]}, observed=table["weight_kg"], length=table["length_cm"]
            )
        }

    def _distribution(self, part: str, samples: Samples) -> Any:
        kilograms = 1000 * self.length_weight(samples["length"])  # type: ignore[misc]
        return dist.LogNormal(jnp.log(kilograms) - self.sd**2 / 2, self.sd, validate_args=False)

    def _rebuilt(self, samples: Mapping[str, Samples], drawn: Mapping[str, np.ndarray]) -> dict[str, Records]:
        return {"data": self.data.replace(weight_kg=drawn["records"])}

    def _outputs(self, data: Samples, trajectory: Any) -> dict[str, Output]:
        return {"weight_kg_at_100_cm": Output(1000 * self.length_weight(100.0))}  # type: ignore[misc]
