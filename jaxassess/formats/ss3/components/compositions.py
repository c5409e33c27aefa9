"""Compositions as SS3 fits them, with tails folded and a constant added."""

import abc
from collections.abc import Callable
from dataclasses import KW_ONLY
from typing import Annotated, ClassVar, NamedTuple, NoReturn, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int
from typing_extensions import TypeAliasType

from ....arrays import Array
from ....dynamics import Trajectory
from ....errors import Findings, require
from ....observations import Compositions, Context, DirichletMultinomial, Multinomial, with_values
from ....observations.bins import overlaps
from ....observations.compositions.base import sex_labels, sex_weights
from ....observations.compositions.likelihoods import CompositionSamples
from ....observations.schedule import repeated
from ....parameters import Setting, check_keys
from ....tables import Column, Records, Schema, TableField, group_rows
from .ageing import Reading, matrix_of_each, reading_matrices
from .sampling import OCCASION, Met, Occasions, Sorting, fish_met, read_occasions

_SAMPLE = (*OCCASION, Column("sample", "whole"), Column("sample_size"), Column("sex", "sex", optional=True))
_LENGTHS = Schema(
    (*_SAMPLE, Column("length_cm"), Column("proportion")), key=("year", "fleet", "sample", "sex", "length_cm")
)
_AGES = Schema(
    (
        *_SAMPLE,
        Column("ageing_error", "label"),
        Column("from_length_cm", optional=True),
        Column("to_length_cm", optional=True),
        Column("age"),
        Column("proportion"),
    ),
    key=("year", "fleet", "sample", "sex", "age"),
)
_POOLED = Schema((*OCCASION, Column("sample_year", "year"), Column("sample", "whole"), Column("share")))
PooledTable = TypeAliasType("PooledTable", Annotated[TableField, _POOLED])
LengthTable = TypeAliasType("LengthTable", Annotated[TableField, _LENGTHS])
AgeTable = TypeAliasType("AgeTable", Annotated[TableField, _AGES])


class FoldedSamples(CompositionSamples):
    occasions: Occasions  # Its rows are the samples.
    cell_of_row: Int[Array, " row"]  # In the flattened cells.
    first_bin: Int[Array, "sample half"]  # The first and the last that are listed.
    last_bin: Int[Array, "sample half"]
    lengths: Float[Array, "sample length"] | None = (
        None  # One for the model's bins that an age sample is from.
    )
    others: Occasions | None = None  # Those that are pooled with samples.
    pooling: Float[Array, "sample other"] | None = None
    by_size: Sorting | None = None
    by_reading: Sorting | None = None


class _Rows(NamedTuple):
    first: Int[np.ndarray, " sample"]
    samples: FoldedSamples


class Folded(Compositions):
    """Each sample lists the bins that are fitted, for one sex or both, or with no sex for the two together.

    Its first bin holds all the fish below it, and its last all above. The `constant` is added to each expected
    proportion, which are then rescaled; the observed ones are taken to have had the same.

    Args:
        data: Columns year, fleet, sample (a number of its own within those), sample_size, sex, the bin and
            proportion. A `time`, as a share of the `step`, makes it a survey and not a sample of the catch. Its `part`
            is "all", "discarded" or "landed".
        pooled: Further occasions whose fish, times their share, add to those of the fleet's sample of a sample_year.
            Its other columns are as in `data`.
        edges: The lower edges of the data's bins.
        combined_bins: In a sample of both sexes, the males in this many first bins count as females.
        subseasons: The number of times in a step at which fish have new lengths.
    """

    _: KW_ONLY
    edges: tuple[Setting, ...]
    pooled: PooledTable | None = None
    constant: Setting = 0.0
    combined_bins: int = 0
    subseasons: int = 2

    def _complete(self) -> None:
        require(
            isinstance(self.likelihood, Multinomial | DirichletMultinomial),
            "its likelihood must be Multinomial or DirichletMultinomial.",
        )
        require(
            (self.fleet, self.step, self.time, self.part, self.sexes)
            == (None, None, None, "landed", "joined")
            and self.minus_group
            and self.plus_group,
            "its table gives each sample's fleet, step, time, part, sexes and bins. Remove those options.",
        )

    def _bins(self, context: Context) -> NoReturn:
        raise NotImplementedError

    def _selected(self, samples: CompositionSamples, trajectory: Trajectory) -> NoReturn:
        raise NotImplementedError

    @abc.abstractmethod
    def _in_bins(self, samples: FoldedSamples, trajectory: Trajectory) -> Float[Array, "sample half bin"]: ...

    def _rows(self, context: Context) -> _Rows:
        table, layout, edges = self.data, context.layout, np.array(self.edges)
        for name, value in (("sample_size_multiplier", self.sample_size_multiplier), ("theta", self._theta)):
            check_keys(value, name, layout.fleets)
        bins = abs(table[self._column][:, None] - edges).argmin(1)
        table.reject(
            context.findings, abs(edges[bins] - table[self._column]) > 1e-6, "its bin is not in `edges`."
        )
        first, sample = group_rows(table["year"], np.char.lower(table["fleet"]), table["sample"])
        sexes, occasions = context.sexes(table), read_occasions(table.take(first), context, self.subseasons)
        has_sex = np.zeros((len(first), 3), dtype=bool)
        has_sex[sample, sexes] = True
        is_joint = has_sex[:, 0] & has_sex[:, 1]
        halves = 1 + is_joint.any()
        half = is_joint[sample] & (sexes == 1)
        cell_of_row = (sample * halves + half) * len(edges) + bins
        present, observed = np.zeros((2, len(first) * halves * len(edges)))
        present[cell_of_row], observed[cell_of_row] = 1, table["proportion"]
        present = present.reshape(len(first), halves, -1) > 0
        observed = observed.reshape(len(first), -1)
        first_bin, last_bin = present.argmax(2), len(edges) - 1 - present[..., ::-1].argmax(2)
        is_broken = (present.any(2) & (present.sum(2) <= last_bin - first_bin)).any(1) | ~observed.any(1)
        table.take(first).reject(
            context.findings,
            is_broken | (has_sex[:, -1] & has_sex[:, :2].any(1)),
            "its sample must list every bin from its first to its last, with some fish, and all with a sex or none.",
        )
        sex_of_half = np.where(is_joint[:, None], np.arange(halves), sexes[first, None])
        fleet = np.asarray(occasions.fleet)[occasions.of_row]
        names, position = np.unique(np.array(layout.owners)[fleet], return_inverse=True)
        shown = present.reshape(len(first), -1)
        labels = {
            "year": table["year"][first, None],
            "fleet": names[position, None],
            "sex": np.repeat(sex_labels(context, sex_of_half), len(edges), 1),
            self._column: np.tile(edges, halves)[None],
        }
        at, year = context.years(table)[first], table["year"][first]
        if self.pooled:
            belongs = self._belonging(table.take(first), self.pooled)
            self.pooled.reject(
                context.findings, ~belongs.any(0), "its fleet has no such sample in its sample_year."
            )
            year = np.maximum(year, (belongs * self.pooled["year"]).max(1))
        return _Rows(
            first,
            FoldedSamples(
                labels=labels,
                shown=shown,
                observed=observed / np.maximum(observed.sum(1, keepdims=True), 1e-300),
                size=table["sample_size"][first],
                present=shown,
                mix=sex_weights(context, sex_of_half) * present.any(2)[..., None],
                rebin=None,
                year=year,
                at=at,
                step=occasions.steps[0],
                fleet=fleet,
                area=np.array(layout.fleet_areas)[fleet],
                period=layout.periods[at],
                sampled_fleets=tuple(names.tolist()),
                sampled_fleet=position,
                occasions=occasions,
                cell_of_row=cell_of_row,
                first_bin=first_bin,
                last_bin=last_bin,
                others=self.pooled and read_occasions(self.pooled, context, self.subseasons),
                pooling=self.pooled
                and self._belonging(table.take(first), self.pooled) * self.pooled["share"],
            ),
        )

    @staticmethod
    def _belonging(samples: Records, pooled: Records) -> Bool[np.ndarray, "sample other"]:
        pairs = (("year", "sample_year"), ("sample", "sample"), ("fleet", "fleet"))
        return np.all([samples[own][:, None] == pooled[theirs] for own, theirs in pairs], 0)

    @staticmethod
    def _met(
        samples: FoldedSamples,
        trajectory: Trajectory,
        summed: Callable[[Met], Float[Array, "occasion sex x"]],
    ) -> Float[Array, "sample sex x"]:
        own = summed(fish_met(samples.occasions, trajectory))[samples.occasions.of_row]
        if samples.others is None or samples.pooling is None:
            return own
        return own + jnp.tensordot(
            samples.pooling, summed(fish_met(samples.others, trajectory))[samples.others.of_row], 1
        )

    def _until(self, year: int) -> Self | None:
        """A sample that pools years is known only once they are all over."""
        if not (pooled := self.pooled):
            return super()._until(year)
        belongs = self._belonging(self.data, pooled)
        is_known = (self.data["year"] <= year) & ~(belongs & (pooled["year"] > year)).any(1)
        kept = pooled.take(belongs[is_known].any(0))
        return (
            self._replace(data=self.data.take(is_known), pooled=kept if len(kept) else None)
            if is_known.any()
            else None
        )

    def _extended(self, samples: CompositionSamples, last: int, end: int, findings: Findings) -> Self:
        return self._replace(data=repeated(self.data, last, end, findings))

    @property
    def _theta(self) -> object:
        return getattr(self.likelihood, "theta", None)

    def expected(self, samples: CompositionSamples, trajectory: Trajectory) -> Float[Array, "sample cell"]:
        assert isinstance(samples, FoldedSamples)
        fish, bins = self._in_bins(samples, trajectory), np.arange(len(self.edges))
        if self.combined_bins and fish.shape[1] == 2:
            fish = fish + fish[:, 1:] * (bins < self.combined_bins) * np.array([[1.0], [-1.0]])
        first, last = samples.first_bin[..., None], samples.last_bin[..., None]
        below, above = (jnp.sum(fish * tail, 2, keepdims=True) for tail in (bins < first, bins > last))
        folded = (fish + (bins == first) * below + (bins == last) * above).reshape(
            len(fish), -1
        ) * samples.present
        shares = folded / (folded.sum(1, keepdims=True) + 1e-150) + self.constant * samples.present
        return shares / (1 + self.constant * samples.present.sum(1, keepdims=True))

    def with_observed(self, samples: CompositionSamples, observed: np.ndarray) -> Self:
        proportions = observed / observed.sum(1, keepdims=True)
        return self._replace(data=self.data.replace(proportion=proportions.ravel()[samples["cell_of_row"]]))

    def _resized(self, samples: CompositionSamples, sizes: np.ndarray) -> Self:
        own = sizes[samples["cell_of_row"] // samples.observed.shape[1]]
        return self._replace(data=self.data.replace(sample_size=own).take(own > 0))


class Ss3Lengths(Folded):
    """Length frequencies. The model's bins are shared among the data's by their overlap."""

    data: LengthTable

    _column: ClassVar[str] = "length_cm"

    def prepare(self, context: Context) -> FoldedSamples:
        edges = np.append(self.edges, max(self.edges[-1], context.layout.edges[-1]) + 1)
        return with_values(
            self._rows(context).samples, rebin=overlaps(context.layout.edges, edges, True, True)
        )

    def _in_bins(self, samples: FoldedSamples, trajectory: Trajectory) -> Float[Array, "sample half bin"]:
        in_bins = self._met(
            samples, trajectory, lambda met: self._binned(samples, trajectory, met.over_ages())
        )
        return (samples.mix[..., None] * in_bins[:, None]).sum(2)

    def _binned(
        self, samples: FoldedSamples, trajectory: Trajectory, fish: Float[Array, "row sex length"]
    ) -> Float[Array, "row sex bin"]:
        return fish @ samples["rebin"]


class Ss3Ages(Folded):
    """Frequencies of read ages, of all the fish or of those of some lengths.

    Args:
        data: Also the column ageing_error. With from_length_cm and to_length_cm, the sample is of the model's bins
            whose lower edges lie from the one to the other.
        ageing_error: By the name that the table gives.
    """

    data: AgeTable
    _: KW_ONLY
    ageing_error: dict[str, Reading]

    _column: ClassVar[str] = "age"

    def prepare(self, context: Context) -> FoldedSamples:
        (first, samples), layout = self._rows(context), context.layout
        table = self.data.take(first)
        reading = table.positions("ageing_error", self.ageing_error, context.findings)
        by_reading = Sorting.by(matrix_of_each(self.ageing_error, layout, reading, np.asarray(samples.at)))
        if not (table.has("from_length_cm") | table.has("to_length_cm")).any():
            return with_values(samples, by_reading=by_reading)
        require(self.pooled is None, "ages at length cannot be `pooled`.")
        shortest, longest = (
            np.nan_to_num(table["from_length_cm"]),
            np.nan_to_num(table["to_length_cm"], nan=np.inf),
        )
        lengths = (layout.edges[:-1] > shortest[:, None] - 1e-6) & (
            layout.edges[:-1] < longest[:, None] + 1e-6
        )
        table.reject(
            context.findings, ~lengths.any(1), "none of the model's length bins lies within its lengths."
        )
        samples.labels["length_cm"] = shortest[:, None]
        by_size = Sorting.by(np.asarray(samples.occasions.size)[samples.occasions.of_row])
        return with_values(samples, by_reading=by_reading, lengths=lengths * 1.0, by_size=by_size)

    def _at_true_age(self, samples: FoldedSamples, trajectory: Trajectory) -> Float[Array, "sample sex age"]:
        if samples.by_size is None:
            return self._met(samples, trajectory, Met.over_lengths)
        met, own = fish_met(samples.occasions, trajectory), samples.occasions.of_row
        assert met.at_length is not None and met.length_at_age is not None
        selected = met.at_length[own] * samples["lengths"][:, None]
        in_range = [
            samples.by_size.times(selected[:, sex], met.length_at_age[:, sex].swapaxes(1, 2))
            for sex in range(selected.shape[1])
        ]
        return met.at_age[own] * jnp.stack(in_range, 1)

    def _in_bins(self, samples: FoldedSamples, trajectory: Trajectory) -> Float[Array, "sample half bin"]:
        by_half = (samples.mix[..., None] * self._at_true_age(samples, trajectory)[:, None]).sum(2)
        matrices = reading_matrices(self.ageing_error, trajectory.layout, np.array(self.edges))
        return jnp.stack([samples["by_reading"].times(half, matrices) for half in by_half.swapaxes(0, 1)], 1)
