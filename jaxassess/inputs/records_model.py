"""Models of one table of records, behind the same seam as stock assessments."""

import abc
from collections import OrderedDict
from collections.abc import Mapping
from typing import ClassVar, Generic, Self, TypeVar, cast

import jax
import numpy as np
from jaxtyping import Num

from ..arrays import Array
from ..distributions import DataDistribution
from ..dynamics import Layout
from ..errors import Findings, InputError, require
from ..model import Model
from ..observations import Context, Observation, Record, Samples
from ..observations.samples import Labels
from ..parameters import Estimate, NumericField
from ..tables import Column, Records, Table, TableField

COUNT = Column("count", optional=True, blank="one each")


def counts(table: Records) -> np.ndarray:
    """Each row is one record unless it has a count."""
    return np.nan_to_num(table["count"], nan=1.0)


def is_left_at(value: NumericField, default: Estimate) -> bool:
    """Whether a positive field holds its default estimate, from whatever start, and so nothing that a user chose."""
    return (
        isinstance(value, Estimate)
        and (value.prior, value.name, value.start.ndim) == (None, None, 0)
        and (value.lower, value.upper) == (max(default.lower, 0), default.upper)
    )


class Rows(Record):
    """What the samples of every model of records hold."""

    labels: Labels
    observed: Num[Array, "record ..."]


Data = TypeVar("Data", bound=Rows)


class ModelRecords(Observation[Samples, "RecordsModel"]):
    """A part of a records model's likelihood. The model holds the data and defines the distribution."""

    part: str

    def prepare(self, context: Context) -> Samples:
        if context.prepared is None or self.part not in context.prepared:
            raise InputError("this kind of observation belongs to a model of records.")
        return context.prepared[self.part]

    def distribution(self, samples: Samples, trajectory: "RecordsModel") -> DataDistribution:
        return trajectory._distribution(self.part, samples)


class RecordsModel(Model[Samples, "RecordsModel"], Generic[Data]):
    """A subclass prepares `data`, gives the distribution of each of its `_parts`, and rebuilds it from draws."""

    data: TableField

    _parts: ClassVar[tuple[str, ...]] = ("records",)
    _made_from_data: ClassVar[tuple[str, ...]] = ("observations",)  # A model file can leave them out.
    _observed_tables: ClassVar[tuple[str, ...]] = ("data",)

    def _complete(self) -> None:
        super()._complete()
        require(len(self.data), f"{self.data.source} has no rows.")
        self._assign(
            observations=OrderedDict({part: ModelRecords(part) for part in self._parts} | self.observations)
        )

    @abc.abstractmethod
    def _read(self, findings: Findings) -> dict[str, Samples]:
        """Samples for each part, and optionally under "model" what the outputs need."""

    @abc.abstractmethod
    def _distribution(self, part: str, samples: Data) -> DataDistribution: ...

    @abc.abstractmethod
    def _rebuilt(
        self, samples: Mapping[str, Data], drawn: Mapping[str, np.ndarray]
    ) -> Mapping[str, Table]: ...

    def _prepare(self, findings: Findings, until: float) -> tuple[Samples, Context]:
        prepared = self._read(findings)
        findings.raise_problems()
        return prepared.pop("model", Samples()), Context(
            Layout(range(1)), findings, model=self, prepared=prepared
        )

    def _trajectory(self, data: Samples) -> Self:
        return self

    def _with_observed(self, drawn: Mapping[str, Array]) -> Self:
        return self._replace(
            **self._rebuilt(cast(Mapping[str, Data], self._problem.samples), jax.tree.map(np.asarray, drawn))
        )


def reject_zeros(table: Records, findings: Findings, *names: str) -> None:
    for name in names:
        table.reject(findings, table[name] == 0, f"{name} is zero. Correct the row or delete it.")
