"""From Lowestoft files and SAM's configuration to a model."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import Findings, require
from ...inference.laplace.marginal import Marginal
from ...model import problem_of
from ...parameters.vector import ParameterValues
from ...state_space import StateSpaceModel
from ...tables import Records
from ..imported import Imported, SourceObjective
from .biology import biology
from .configuration import Configuration
from .folder import read_folder
from .observations import observations, plus_groups
from .processes import fishing, numbers


class _FromSam(Imported):
    def source_objective(self, values: ParameterValues = None) -> SourceObjective:
        """SAM reports the marginal objective, so the random effects are first brought to their mode."""
        problem = problem_of(self.model)
        vector = np.array(problem.parameters.pack(values), dtype=float)
        here = Marginal(problem, problem.parameters.random, vector)(vector)
        require(np.isfinite(here.value), "the states have no mode at these values. Give those of a fit.")
        parts = dict(zip(problem.program.terms, map(float, here.terms), strict=True))
        parts["laplace"] = here.value - sum(parts.values())
        return SourceObjective(total=here.value, by_block=parts, components=dict(parts))


def import_sam(path: Path, parameters: Path | None = None) -> Imported:
    """From a folder or a configuration file, or one `InputError` that lists all that is unsupported."""
    require(parameters is None, f"{parameters}: SAM has no file of parameters. Use model.with_start(values).")
    findings = Findings()
    files = read_folder(path, findings)
    configuration = Configuration(files, findings)
    ages, years = configuration.ages, files.years
    fields: dict[str, Any] = biology(files, ages, findings)
    for translate in (
        lambda: {"fishing": fishing(configuration)},
        lambda: numbers(configuration, years),
        lambda: {"fbar_ages": configuration.vector("fbarRange", 2)},
        lambda: {"plus_group": plus_groups(configuration, files.fleets)[0]},
        lambda: {"observations": observations(files.fleets, configuration, findings)},
    ):
        with findings.collecting():
            fields |= translate()
    findings.raise_problems()
    # The catch's table carries the notes on the whole import.
    catch = fields["observations"]["catch"]
    noted = Records(
        catch.data.columns, catch.data.source, catch.data.rows, [*findings.notes, *catch.data.notes]
    )
    fields["observations"]["catch"] = replace(catch, data=noted)
    with findings.collecting((files.configuration or files.folder).name):
        model = StateSpaceModel(
            title=f"{files.folder.resolve().name} (from SAM)",
            description="Imported from Lowestoft files. Numbers are in the units of the catch file.",
            first_year=years[0],
            last_year=years[-1],
            min_age=ages[0],
            max_age=ages[-1],
            **fields,
        )
        problem_of(model)
    findings.raise_problems()
    return _FromSam(model, (), str, ssb_units="tonnes")
