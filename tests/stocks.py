"""Small simulated stocks, and helpers that several tests share. No two axes of a stock have the same size."""

import functools
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxassess as ja

ROOT = Path(__file__).parents[1]
YEARS = range(2000, 2016)
EDGES = (0, 20, 30, 40, 50, 60, 70, 80, 100, 130)


def shared(path):
    """Third-party data and reference results, which are not part of the project."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"needs ../shared/{path}, which is not distributed with jaxassess")
    return found


def grid(**columns):
    """Every combination of the columns' values; a single value is repeated."""
    values = [
        each if isinstance(each, list | tuple | range | np.ndarray) else [each] for each in columns.values()
    ]
    return pd.DataFrame(itertools.product(*values), columns=list(columns))


def population(**changes):
    """One area, sex and fleet, with everything fixed and no data."""
    fields = {
        "first_year": YEARS[0],
        "last_year": YEARS[-1],
        "max_age": 11,
        "natural_mortality": 0.25,
        "growth": ja.VonBertalanffy(100, 0.22, -0.4, spread=ja.NormalSpread(0.12)),
        "length_weight": ja.LengthWeight(1e-8, 3.0),
        "maturity": ja.Logistic(4.0, 1.5, by="age"),
        "recruitment": ja.BevertonHolt(0.7, r0=1e6),
        "fleets": {"line": ja.Fleet(ja.Logistic(3.5, 1.6, by="age"))},
        "catch": grid(year=YEARS[2:], fleet="line", catch_t=620.0),
    }
    return ja.AgeStructuredModel(**fields | changes)


@functools.cache
def simple():
    """That stock with an index and ages, simulated from its start values."""
    deviations = ja.Deviations(
        2001, 2013, 0.4, ja.Estimate(0.3 * np.sin(np.arange(13) * 2.0), name="deviation")
    )
    selectivity = ja.Logistic(
        ja.Estimate(3.5, 1, 9, name="a50"), ja.Estimate(1.6, 0.3, 8, name="to_95"), by="age"
    )
    return population(
        title="Simple",
        recruitment=ja.BevertonHolt(0.7, r0=ja.Estimate(1e6, 2e5, 2e7, name="r0"), deviations=deviations),
        fleets={"line": ja.Fleet(selectivity)},
        observations={
            "cpue": ja.Index(grid(year=YEARS[2:], value=1.0, cv=0.08), "line"),
            "ages": ja.AgeCompositions(grid(year=YEARS[2:], age=4, count=300)),
        },
    ).simulate(seed=1)


def spatial_population(**changes):
    """Three areas, two sexes and four fleets, with selectivity by length."""
    fields = {
        "sexes": 2,
        "areas": ("west", "middle", "east"),
        "length_edges": EDGES,
        "growth": {
            "female": ja.VonBertalanffy(100, 0.22, -0.4, spread=ja.NormalSpread(0.12)),
            "male": ja.Schnute(25, 75, 0.3, 1, 8, spread=ja.LognormalSpread(0.14)),
        },
        "maturity": ja.Logistic(60, 12),
        "recruitment": ja.BevertonHolt(0.7, r0=1e6, area_shares={"west": 0.5, "middle": 0.2}),
        "movement": ja.Movement(
            {"west": {"middle": 0.15, "east": 0.03}, "middle": {"east": 0.1}, "east": {"west": 0.08}}
        ),
        "fleets": {
            "trawl": ja.Fleet(ja.DoubleNormal(48, 12, 25), "west"),
            "line": ja.Fleet(ja.Logistic(55, 14), "west"),
            "pot": ja.Fleet(ja.Logistic(62, 10), "middle"),
            "net": ja.Fleet(ja.GeneralisedGamma(60, 12), "east"),
        },
        "catch": grid(year=YEARS[1:], fleet=["trawl", "line", "pot", "net"], catch_t=70.0),
    }
    return population(**fields | changes)


NO_RECAPTURES = {"release_year": [], "year": [], "count": []}


@functools.cache
def spatial():
    """That stock with lengths, ages at length and Brownie tags, simulated from its start values."""
    releases = grid(year=YEARS[3:13], area=["west", "east"], length_cm=[40, 50, 60], count=120)
    return (
        spatial_population(
            title="Spatial",
            observations={
                "lengths": ja.LengthCompositions(
                    grid(year=YEARS[2::2], fleet=["trawl", "line"], length_cm=50, count=150),
                    ja.DirichletMultinomial(ja.Estimate(2.5, 1.01, 30, name="phi")),
                ),
                "ages": ja.AgeAtLength(
                    grid(
                        year=YEARS[4::3],
                        fleet="line",
                        sex=["female", "male"],
                        length_cm=[40, 50, 60, 70],
                        age=4,
                        count=25,
                    ),
                    ja.NormalAgeingError(0.08),
                ),
                "tags": ja.BrownieTags(
                    releases,
                    NO_RECAPTURES,
                    reporting=0.9,
                    max_years_at_liberty=5,
                    phi=ja.Estimate(1.5, 1.01, 20, name="tag_phi"),
                ),
            },
        )
        .set(
            {
                "recruitment.r0": ja.Estimate(1e6, 2e5, 2e7, name="r0"),
                "recruitment.deviations": ja.Deviations(2001, 2013, 0.3, ja.Estimate(0.0, name="deviation")),
                "movement.rates.west.middle": ja.Estimate(0.15, 0.001, 0.8, name="moving"),
                "fleets.line.selectivity.at_50": ja.Estimate(55, 20, 100, name="line_50"),
            }
        )
        .simulate(seed=2)
    )


@functools.cache
def production():
    catch = np.concatenate([np.linspace(40, 190, 14), np.full(12, 55.0)])
    years = range(1990, 2016)
    return ja.ProductionModel(
        ja.Schaefer(ja.Estimate(0.4, 0.05, 1.5, name="r"), ja.Estimate(1200, 300, 6000, name="k")),
        {"year": years, "catch_t": catch},
        title="Production",
        observations={
            "cpue": ja.Index(
                grid(year=years, value=1.0, cv=0.1), catchability=ja.Estimate(0.01, 1e-4, 1, name="q")
            )
        },
    ).simulate(seed=3)


def check_gradient(model, rtol=2e-6):
    """The objective's gradient against central differences, near the start values."""
    problem = model._problem
    vector = problem.parameters.start * 1.02 + 0.01 * (problem.parameters.start == 0)
    steps = 1e-5 * np.maximum(abs(vector), 0.01)
    differences = [
        (problem.evaluate(vector + step).value - problem.evaluate(vector - step).value) / 2
        for step in np.diag(steps)
    ]
    gradient = problem.evaluate(vector).gradient * steps
    np.testing.assert_allclose(gradient, differences, rtol=rtol, atol=rtol * abs(gradient).max() / 100)


def expected(model, name):
    """An observation's cells at the start values, with observed, expected and sd."""
    table = ja.residuals(ja.evaluate(model))
    return table[table["observation"] == name]
