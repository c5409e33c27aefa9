"""The result of a simulation study."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..model import Model
from ..storage import Stored, decode, encode, write_result
from ..storage.migrations import migrated
from ..storage.results import versions

_NORMAL_95 = 1.959964


@dataclass(eq=False, repr=False, kw_only=True)
class Study:
    """Estimates beside the truth, for every replicate.

    Attributes:
        table: estimator, replicate, name, year, true, estimate, standard_error and converged.
        fits: A row for each fit, with its verdict and any parameters at a bound. Failures are here too.
    """

    table: pd.DataFrame
    fits: pd.DataFrame
    operating: Model
    estimators: dict[str, Model]
    seed: int
    process_error: bool
    versions: dict[str, str] = field(default_factory=versions)
    _vectors: np.ndarray

    def summary(self, all_years: bool = False) -> pd.DataFrame:
        """Bias, RMSE and coverage over the converged fits; by default of constants and the last year.

        median_bias, mean_bias and rmse are of the relative error, estimate/true - 1. `coverage` is the share
        of intervals, estimate +/- 1.96 standard errors, that hold the truth. `converged` and `at_bound` are
        shares of all fits.
        """
        table = self.table
        if not all_years:
            table = table[
                table["year"].fillna(0)
                == table.groupby(["estimator", "name"])["year"].transform("max").fillna(0)
            ]
        error = (table["estimate"] / table["true"] - 1).where(table["converged"])
        covered = ((table["estimate"] - table["true"]).abs() <= _NORMAL_95 * table["standard_error"]).astype(
            float
        )
        groups = table.assign(
            error=error, square=error**2, covered=covered.where(table["converged"])
        ).groupby(["estimator", "name", "year"], dropna=False, sort=False, as_index=False)
        summary = groups.agg(
            median_bias=("error", "median"),
            mean_bias=("error", "mean"),
            rmse=("square", "mean"),
            coverage=("covered", "mean"),
            converged=("converged", "mean"),
        )
        at_bound = (self.fits["at_bound"] != "").groupby(self.fits["estimator"]).mean()
        return summary.assign(rmse=np.sqrt(summary["rmse"]), at_bound=summary["estimator"].map(at_bound))

    def __repr__(self) -> str:
        failed = int((~self.fits["converged"]).sum())
        heading = f"Study of {self.fits['replicate'].nunique()} replicates; {failed} of {len(self.fits)} fits failed."
        return f"{heading}\n{self.summary().to_string(index=False, float_format='{:.3f}'.format)}"

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the study, with its models, to a netCDF file that `load_result` opens."""
        record = {
            "table": self.table.astype({"year": float}).to_dict("list"),
            "fits": self.fits.to_dict("list"),
            "operating": encode(self.operating),
            "estimators": encode(self.estimators),
            "seed": self.seed,
            "process_error": self.process_error,
            "made_with": self.versions,
        }
        write_result(path, "study", record, {"vectors": self._vectors})


def restore_study(record: Stored, arrays: Mapping[str, np.ndarray]) -> Study:
    def restored(data: Mapping[str, object]) -> Model:
        return migrated(decode(data, Model), record["format_version"])

    return Study(
        table=pd.DataFrame(record["table"]).astype({"year": "Int64"}),
        fits=pd.DataFrame(record["fits"]),
        operating=restored(record["operating"]),
        estimators={name: restored(each) for name, each in record["estimators"].items()},
        seed=record["seed"],
        process_error=record["process_error"],
        versions=record["made_with"],
        _vectors=arrays["vectors"],
    )
