"""Tag shedding and emigration, from what is recaptured."""

from collections.abc import Mapping
from dataclasses import KW_ONLY
from typing import Annotated

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float
from typing_extensions import TypeAliasType

from ..arrays import Array
from ..distributions import CountDistribution, RobustBinomial
from ..errors import Findings, require
from ..model import Output
from ..observations import Samples
from ..parameters import Estimate, NonNegative, Positive, Setting
from ..tables import Column, Records, Schema, Table, TableField
from .records_model import RecordsModel, Rows

_TIME = Column("years_at_liberty")
_KEPT = ("both", "first", "second", "one")


def _check_times(table: Records, findings: Findings) -> None:
    table.reject(
        findings, table["years_at_liberty"] == 0, lambda _: "needs a time at liberty above zero, in years."
    )


DoubleTagTable = TypeAliasType(
    "DoubleTagTable",
    Annotated[
        TableField, Schema((_TIME, Column("both"), *(Column(name, optional=True) for name in _KEPT[1:])))
    ],
)


class Recaptured(Rows):
    time: Float[Array, " record"]  # Years at liberty.


class SheddingModel(RecordsModel[Recaptured]):
    """Shedding from double-tagged fish, conditional on their being recaptured with a tag.

    Tag i is kept for t years with chance exp(-rate_i t). The output `single_tag_rate` is the one-tag rate
    that keeps as many fish marked, on average over `max_years_at_liberty`, as the pair does.

    Args:
        data: years_at_liberty, and the numbers recaptured with `both` tags and with only the `first` or the
            `second`; or, for like tags, with `one`.
        rate: The yearly rate for the first tag, or for each of two like tags.
        second_rate: That for the second; by default estimated if the data tell the tags apart.
    """

    data: DoubleTagTable
    rate: Positive = Estimate(0.02, 1e-8)
    second_rate: Positive | None = None
    _: KW_ONLY
    max_years_at_liberty: Setting = 6.0

    def _complete(self) -> None:
        super()._complete()
        unlike = self.data.has("first").any() or self.data.has("second").any()
        require(
            unlike != self.data.has("one").any(),
            f"{self.data.source} needs the columns first and second, or else the column one.",
        )
        if unlike and self.second_rate is None:
            self._assign(second_rate=Estimate(0.02, 1e-8))

    def _read(self, findings: Findings) -> dict[str, Samples]:
        table = self.data
        _check_times(table, findings)
        kept = ["both", "one"] if table.has("one").any() else list(_KEPT[:3])
        observed = np.nan_to_num(np.stack([table[name] for name in kept], 1))
        labels = {"years_at_liberty": table["years_at_liberty"][:, None], "tags": np.array([kept])}
        return {"records": Recaptured(labels=labels, observed=observed, time=table["years_at_liberty"])}

    def _lost(self, time: Array) -> list[Array]:
        return [
            -jnp.expm1(-rate * time)
            for rate in (self.rate, self.rate if self.second_rate is None else self.second_rate)
        ]

    def _distribution(self, part: str, samples: Recaptured) -> CountDistribution:
        first, second = self._lost(samples.time)
        cells = [(1 - first) * (1 - second), (1 - first) * second, first * (1 - second)]
        cells = cells if samples.observed.shape[1] == 3 else [cells[0], cells[1] + cells[2]]
        return CountDistribution(samples.observed.sum(1), jnp.stack(cells, 1) / (1 - first * second)[:, None])

    def _rebuilt(
        self, samples: Mapping[str, Recaptured], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]:
        return {
            "data": self.data.replace(
                **dict(zip(samples["records"].labels["tags"][0].tolist(), drawn["records"].T, strict=True))
            )
        }

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        time = (np.arange(200) + 0.5) / 200 * self.max_years_at_liberty
        first, second = self._lost(time)
        rate = jnp.mean(first * second) / time.mean()
        for _ in range(6):  # Newton's method, from the answer for small rates.
            rate += (jnp.mean(first * second) + jnp.expm1(-rate * time).mean()) / jnp.mean(
                time * jnp.exp(-rate * time)
            )
        return {"single_tag_rate": Output(rate)}


EmigrationTable = TypeAliasType(
    "EmigrationTable", Annotated[TableField, Schema((_TIME, Column("inside"), Column("outside")))]
)


class RecapturedAnywhere(Recaptured):
    trials: Float[Array, " record"]  # Inside and outside. `observed` counts those outside.


class EmigrationModel(RecordsModel[RecapturedAnywhere]):
    """The yearly `rate` at which tagged fish leave for good, from recaptures inside and outside.

    After t years a share exp(-rate t) is still inside. The odds of a recapture being outside are
    (exp(rate t) - 1) times `relative_reporting` times `relative_harvest`, both outside over inside.
    `data` has years_at_liberty, inside and outside.
    """

    data: EmigrationTable
    rate: Positive = Estimate(0.05, 1e-8)
    _: KW_ONLY
    relative_reporting: NonNegative = 1.0
    relative_harvest: NonNegative = 1.0

    def _read(self, findings: Findings) -> dict[str, Samples]:
        table, time = self.data, self.data["years_at_liberty"]
        _check_times(table, findings)
        return {
            "records": RecapturedAnywhere(
                labels={"years_at_liberty": time},
                observed=table["outside"],
                trials=table["inside"] + table["outside"],
                time=time,
            )
        }

    def _distribution(self, part: str, samples: RecapturedAnywhere) -> RobustBinomial:
        odds = jnp.expm1(self.rate * samples.time) * self.relative_reporting * self.relative_harvest
        return RobustBinomial(samples.trials, odds / (1 + odds))

    def _rebuilt(
        self, samples: Mapping[str, RecapturedAnywhere], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]:
        return {
            "data": self.data.replace(
                outside=drawn["records"], inside=samples["records"].trials - drawn["records"]
            )
        }

    def _outputs(self, data: Samples, trajectory: RecordsModel) -> dict[str, Output]:
        return {"emigration": Output(self.rate)}
