"""Indices of biomass and abundance, and their catchability."""

from collections import defaultdict
from functools import partial
from typing import cast

import numpy as np
import pandas as pd
from numpyro import distributions as dist

from ...distributions import LognormalByMean
from ...errors import Findings
from ...model import AgeStructuredModel, Penalty, problem_of
from ...observations import Index, Observation
from ...parameters import Estimate, Exp, Prior
from ..imported import Point
from .addresses import Cell
from .components import AdditionalPrior, Casal2Index, product
from .objective import index_lines
from .priors import make_prior, prior_score, prior_terms, sized
from .structure import Fields
from .survey import Survey, is_fitted, likelihood_of
from .syntax import Block

INDICES = ("biomass", "abundance")


class Catchabilities:
    """A nuisance q is solved for by its index. One that several share is estimated as ln(q), from its solved value.

    The objective is quadratic in ln(q), so the mode is the same. CASAL shares a q among all that name it. Casal2
    solves it anew for each observation, so only the groups of one share it, and its prior scores the last solution.
    """

    def __init__(self, survey: Survey) -> None:
        self.structure = structure = survey.structure
        self.penalties: dict[str, Penalty] = {}
        self._shared: dict[Block, tuple[Estimate, Prior, list[str]]] = {}
        self._users: dict[str, list[Block]] = defaultdict(list)  # An observation once for each of its groups.
        for block in structure.blocks.of("observation"):
            if block.type in INDICES and is_fitted(block):
                with Findings().collecting():  # Its translator reports any mistake.
                    groups = structure.categories.groups(block, "categories")
                    self._users[block.text("catchability").lower()] += [block] * len(groups)

    def of(self, block: Block, name: str, error: str) -> Fields:
        """The arguments of the index of that `name`."""
        structure = self.structure
        q = structure.blocks.get("catchability", block.text("catchability"), block, "catchability")
        if q.type == "none":
            return {"catchability": 1.0}
        if q.type not in ("free", "nuisance"):
            q.refuse("only a free or a nuisance catchability is supported.", "type")
        if q.type == "free":
            q.allow("lower_bound", "upper_bound")
            return {"catchability": structure.estimates.scalar(q, "q")}
        q.allow("q")
        users, has_prior = (
            self._users[q.label.lower()],
            bool(structure.estimates.extra_priors.get(Cell(q, "q"))),
        )
        sharing = users if structure.is_casal else [each for each in users if each is block]
        if error != "lognormal" and (len(sharing) > 1 or has_prior):
            for prior in structure.estimates.extra_priors.get(Cell(q, "q"), []):
                structure.estimates.absorbed.add(prior)
                prior.read.update(prior.entries)
            q.refuse(
                "with a normal likelihood, a nuisance q can have no prior and one series. Make it free.",
                "type",
            )
        if len(sharing) < len(users):
            structure.findings.note(
                f"{q.place}: several observations name {q}, and as in Casal2 each solves for a q of its own. For one "
                "q that they share, make it free. Any prior is scored with the last, and goes if a peel drops that."
            )
        quirks: Fields = {}
        widening = block.number("error_value_multiplier", 1.0)
        if widening != 1 or (has_prior and block.number("likelihood_multiplier", 1.0) != 1):
            quirks["widening"] = widening
        if has_prior and users[-1] not in sharing:
            quirks["counts_prior"] = False
        bounds = (q.number("lower_bound", 0.0), q.number("upper_bound", 1e300))
        if len(sharing) == 1:
            solved_at = f"catchability_{name}" if users[-1] is block else None
            return {"catchability_bounds": bounds, "catchability_prior": self._prior(q, solved_at), **quirks}
        if quirks:
            block.refuse(
                "several groups with a nuisance q can have no multiplier, nor share its prior. Make it free.",
                "catchability",
            )
        return {"catchability": self._shared_by(q if structure.is_casal else block, q, name, bounds)}

    def _shared_by(self, owner: Block, q: Block, name: str, bounds: tuple[float, float]) -> Exp:
        if owner not in self._shared:
            lower, upper = np.log(np.maximum(bounds, 1e-300))
            label = self.structure.estimates.new_name(q, "log_q")
            estimate = Estimate(np.clip(0.0, lower, upper), lower, upper, name=label)
            self._shared[owner] = (estimate, self._prior(q, Exp(estimate)), [])
            if prior := self._shared[owner][1]:
                self.penalties[f"{q.label}_prior"] = AdditionalPrior(Exp(estimate), prior)
            self.structure.findings.note(
                f"{q.place}: several series share {q}, so its logarithm is a parameter."
            )
        self._shared[owner][2].append(name)
        return Exp(self._shared[owner][0])

    def _prior(self, q: Block, value: str | Exp | None) -> Prior:
        """`value` is q, or the name of the output that holds it; None if the prior is not scored at this q."""
        estimates = self.structure.estimates
        blocks = estimates.extra_priors.get(Cell(q, "q"), [])
        if not blocks:
            return None
        block = blocks[-1]
        if len(blocks) > 1 or block.type not in ("uniform", "uniform_log", "lognormal"):
            block.refuse(
                "a nuisance q can have one prior, of type uniform_log or lognormal. Make it free.", "type"
            )
        (terms,) = prior_terms(block, 1)
        estimates.absorbed.add(block)

        if value is None:
            return make_prior(block, terms)

        def lines(point: Point) -> dict[str, float]:
            solved = point.outputs[value] if isinstance(value, str) else np.exp(point.value(value.log))
            return {f"additional_prior->{block.label}": prior_score(block, terms, float(solved))}

        self.structure.lines.append(lines)
        return make_prior(block, terms)

    def solved(self, model: AgeStructuredModel) -> AgeStructuredModel:
        """With each shared q starting from its best value, which one Newton step finds."""
        if not self._shared:
            return model
        problem, starts = problem_of(model), {}
        fitted = problem.distributions(problem.parameters.start)
        for estimate, prior, names in self._shared.values():
            slope = curvature = 0.0
            for name in names:
                lognormal, observed = cast(dist.LogNormal, fitted[name][0]), fitted[name][1]
                precision = model.observations[name].weight / np.asarray(lognormal.scale) ** 2
                slope, curvature = (
                    slope + float(precision @ (lognormal.loc - np.log(observed))),
                    curvature + float(precision.sum()),
                )
            slope += prior is not None
            if isinstance(prior, LognormalByMean):
                variance = float(np.log1p(prior.cv**2))
                slope, curvature = (
                    slope + 0.5 + (estimate.start - np.log(prior.mu)) / variance,
                    curvature + 1 / variance,
                )
            if np.isfinite(step := slope / (curvature + 1e-300)):
                starts[str(estimate.name)] = np.clip(estimate.start - step, estimate.lower, estimate.upper)
        return model.with_start(starts)


def _values(block: Block, years: list[int], groups: int) -> tuple[np.ndarray, np.ndarray]:
    """The values and their CVs, by year and group."""
    if not block.tables:
        errors = block.spelling("error_value", "error_values")
        cvs = block.numbers(errors)
        cv = (
            np.array(cvs)[:, None]
            if len(cvs) == len(years)
            else sized(block, errors, len(years) * groups).reshape(-1, groups)
        )
        return sized(block, "obs", len(years) * groups).reshape(-1, groups), cv * np.ones(groups)
    rows = block.by_year("obs", years)
    if {len(row) for row in rows} != {groups + 1}:
        block.refuse(f"each row of table obs needs a year, {groups} values and a cv.")
    return np.array(rows)[:, :-1], np.array(rows)[:, -1:] * np.ones(groups)


def indices(block: Block, survey: Survey, catchabilities: Catchabilities) -> dict[str, Observation]:
    """One for each group of categories."""
    structure, error = survey.structure, likelihood_of(block, "lognormal", "normal")
    block.allow("delta")
    if any(label.lower() != "none" for label in block.words("age_weight_labels", [])):
        block.refuse("weights from an @age_weight are not supported.", "age_weight_labels")
    years, groups = survey.years_of(block), structure.categories.groups(block, "categories")
    (values, cvs), labels = _values(block, years, len(groups)), structure.categories.selectivities(block)
    unit, widening = (
        structure.unit if block.type == "biomass" else 1.0,
        block.number("error_value_multiplier", 1.0),
    )
    made: dict[str, Observation] = {}
    for at, group in enumerate(groups):
        name = block.label if len(groups) == 1 else f"{block.label}_{at + 1}"
        catchability = catchabilities.of(block, name, error)
        made[name] = (Casal2Index if catchability.keys() & {"widening", "counts_prior"} else Index)(
            pd.DataFrame({"year": years, "value": values[:, at] * unit, "cv": cvs[:, at] * widening}),
            units="biomass" if block.type == "biomass" else "numbers",
            process_cv=product(structure.estimates.scalar(block, "process_error"), widening),
            bias_corrected=error == "lognormal",
            error="lognormal" if error == "lognormal" else "normal",
            weight=block.number("likelihood_multiplier", 1.0),
            **survey.sampled_by(block, {each: labels[each] for each in group}, name),
            **catchability,
        )
        structure.lines.append(partial(index_lines, block, name, unit))
    return made
