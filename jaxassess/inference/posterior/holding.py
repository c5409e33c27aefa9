"""What is sampled otherwise than it is fitted: estimates that are held, and corrections that suit only the mode."""

from dataclasses import replace

import numpy as np

from ...biology.year_classes import YearClasses, at_the_mode, in_sampling, sampling_notes
from ...model import problem_of
from ...model.base import AnyModel
from ...parameters import Estimate, leaves, transform
from ..mode.result import Fit
from ..mode.search import Search


def sampled_model(model: AnyModel, mode: Fit) -> AnyModel:
    """With equal bounds, at the mode, on each estimate that is not `sampled`; itself if nothing differs."""
    paths = problem_of(model).parameters.paths

    def held(path: str, part: object) -> object:
        if isinstance(part, YearClasses):
            return in_sampling(part)
        if not isinstance(part, Estimate) or part.sampled or np.array_equal(part.lower, part.upper):
            return part
        value = mode.values[paths[path]]
        return replace(part, start=value, lower=value, upper=value)

    return transform(model, held)


def unsampled(model: AnyModel) -> list[str]:
    """The names of the estimates that are not `sampled`."""
    estimates = ((path, part) for path, part, _ in leaves(model) if isinstance(part, Estimate))
    return list(dict.fromkeys(part.name or path for path, part in estimates if not part.sampled))


def changes_for_sampling(model: AnyModel) -> list[str]:
    """In words, from a `sampled_model`."""
    return [
        note for _, part, _ in leaves(model) if isinstance(part, YearClasses) for note in sampling_notes(part)
    ]


def as_sampled(mode: Fit) -> Fit:
    """The fit of the model that the chains explore. Its curvature is conditional on what is held."""
    model = sampled_model(mode.model, mode)
    return mode if model is mode.model else Search(problem_of(model), mode).run()


def as_fitted(sampled: Fit) -> Fit:
    """From a posterior's own fit, that with any correction which suits the mode."""
    model = transform(
        sampled.model, lambda _, part: at_the_mode(part) if isinstance(part, YearClasses) else part
    )
    return sampled if model is sampled.model else Search(problem_of(model), sampled).run()
