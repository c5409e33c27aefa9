"""Biomass from a trawl survey."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import scipy

from ..errors import Findings, require
from ..tables import Column, Records, Schema, Table, read_and_warn

_PLACE = (Column("x_km", "number", optional=True), Column("y_km", "number", optional=True))
STATIONS = Schema(
    (
        Column("year", "year", optional=True),
        Column("stratum", "label", optional=True),
        Column("catch_kg"),
        Column("swept_area_km2"),
        *_PLACE,
    )
)
_MOST_POINTS = 5000


def _bootstrap(
    table: Records, area: float | Mapping[str, float] | None, resamples: int, random: np.random.Generator
) -> tuple[float, np.ndarray]:
    density, findings = table["catch_kg"] / table["swept_area_km2"] / 1000, Findings()
    areas = area if isinstance(area, Mapping) else {"all": area}
    strata = (
        table.positions("stratum", areas, findings)
        if isinstance(area, Mapping)
        else np.zeros(len(table), dtype=int)
    )
    table.reject(findings, strata < 0, lambda _: "needs a stratum.")
    findings.raise_problems()
    biomass, draws = 0.0, np.zeros(resamples)
    for index, (name, size) in enumerate(areas.items()):
        own = density[strata == index]
        require(
            len(own) > 1,
            f"{table.source}: stratum '{name}' needs at least two stations in each year. Merge it with another.",
        )
        # Drawing one station fewer makes the variance unbiased (Rao and Wu 1988).
        biomass, draws = (
            biomass + size * own.mean(),
            draws + size * random.choice(own, (resamples, len(own) - 1)).mean(1),
        )
    return biomass, draws


def _krige(table: Records, grid: np.ndarray, variogram: str) -> tuple[float, float]:
    """Mean density over the grid, and its block-kriging standard error."""
    from pykrige.ok import OrdinaryKriging

    require(
        table.has("x_km").all() and table.has("y_km").all(),
        f"{table.source}: kriging needs x_km and y_km for every station.",
    )
    places = np.stack([table["x_km"], table["y_km"]], 1)
    model = OrdinaryKriging(
        *places.T,
        table["catch_kg"] / table["swept_area_km2"] / 1000,
        variogram_model=variogram,
        pseudo_inv=True,
    )

    def semivariance(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return model.variogram_function(
            model.variogram_model_parameters, scipy.spatial.distance.cdist(first, second)
        )

    system = np.pad(semivariance(places, places), (0, 1), constant_values=1.0)
    np.fill_diagonal(system, 0)
    to_block = np.append(semivariance(places, grid).mean(1), 1)
    variance = np.linalg.pinv(system) @ to_block @ to_block - semivariance(grid, grid).mean()
    return float(model.execute("points", *grid.T)[0].mean()), float(np.sqrt(max(variance, 0)))


def swept_area_biomass(
    data: Table,
    area_km2: float | Mapping[str, float],
    *,
    grid: Table | None = None,
    variogram: str = "spherical",
    resamples: int = 5000,
    seed: int = 0,
) -> pd.DataFrame:
    """Survey biomass in tonnes: year (if given), value, cv, and a 95% interval (lower, upper).

    Args:
        data: A row for each station: catch_kg, swept_area_km2, and optionally year, stratum, x_km and y_km.
        area_km2: The surveyed area, or a dict of it by stratum. Biomass is area times mean density, and
            stations are resampled within strata for the interval.
        grid: Evenly spaced points, x_km and y_km, that cover the area. With it, density is kriged instead.
        variogram: PyKrige's name for the variogram model.
    """
    table, findings, random = read_and_warn(data, STATIONS, "data"), Findings(), np.random.default_rng(seed)
    table.reject(findings, table["swept_area_km2"] == 0, lambda _: "the swept area is zero. Correct the row.")
    findings.raise_problems()
    rows = []
    for year in np.unique(np.nan_to_num(table["year"])):
        own = table.take(np.nan_to_num(table["year"]) == year)
        if grid is None:
            biomass, draws = _bootstrap(own, area_km2, resamples, random)
            error, interval = draws.std(), np.quantile(draws, [0.025, 0.975])
        else:
            points = read_and_warn(grid, Schema(_PLACE), "grid").to_frame().to_numpy()
            require(
                points.shape[1] == 2 and 0 < len(points) <= _MOST_POINTS,
                f"the grid needs x_km and y_km for up to {_MOST_POINTS:,} points.",
            )
            total = sum(area_km2.values()) if isinstance(area_km2, Mapping) else area_km2
            biomass, error = total * np.array(_krige(own, points, variogram))
            interval = biomass * np.exp(np.array([-1.96, 1.96]) * np.sqrt(np.log1p((error / biomass) ** 2)))
        rows.append((int(year), biomass, error / biomass if biomass else np.nan, *interval))
    result = pd.DataFrame(rows, columns=["year", "value", "cv", "lower", "upper"])
    return result if table.has("year").any() else result.drop(columns="year")
