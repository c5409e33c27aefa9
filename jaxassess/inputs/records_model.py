"""Models of one table of records, behind the same seam as stock assessments."""

import abc
from collections import OrderedDict
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import jax
import numpy as np

from ..dynamics import Layout
from ..errors import Findings, require
from ..model import Model
from ..observations import Context, Observation, Samples
from ..tables import Column, Records

COUNT = Column("count", optional=True, blank="one each")


def counts(table: Records) -> np.ndarray:
    """Each row is one record unless it has a count."""
    return np.nan_to_num(table["count"], nan=1.0)


class ModelRecords(Observation):
    """A part of a records model's likelihood. The model holds the data and defines the distribution."""

    part: str

    def prepare(self, context: Context) -> Samples:
        require(
            self.part in (context.prepared or ()), "this kind of observation belongs to a model of records."
        )
        return context.prepared[self.part]  # type: ignore[no-any-return]

    def distribution(self, samples: Samples, trajectory: Any) -> Any:
        return trajectory._distribution(self.part, samples)

    def pointwise(self, samples: Samples, trajectory: Any) -> jax.Array:
        return super().pointwise(samples, trajectory) * samples.values.get("repeats", 1.0)  # type: ignore[no-any-return]


class RecordsModel(Model):
    """A subclass prepares `data`, gives the distribution of each of its `_parts`, and rebuilds it from draws."""

    data: Any

    _parts: ClassVar[tuple[str, ...]] = ("records",)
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
    def _distribution(self, part: str, samples: Samples) -> Any: ...

    @abc.abstractmethod
    def _rebuilt(
        self, samples: Mapping[str, Samples], drawn: Mapping[str, np.ndarray]
    ) -> dict[str, Records]: ...

    def _prepare(self, findings: Findings, until: float) -> tuple[Samples, Context]:
        prepared = self._read(findings)
        findings.raise_problems()
        return prepared.pop("model", Samples()), Context(
            Layout(range(1)), findings, model=self, prepared=prepared
        )

    def _trajectory(self, data: Samples) -> Any:
        return self

    def _with_observed(self, drawn: Mapping[str, Any]) -> Self:
        return self._replace(**self._rebuilt(self._problem.samples, jax.tree.map(np.asarray, drawn)))  # type: ignore[no-any-return]
