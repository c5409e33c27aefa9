"""Writes this folder's tables. The stock is invented."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja

FOLDER = Path(__file__).parent
YEARS = np.arange(1995, 2025)

if __name__ == "__main__":
    catch = pd.DataFrame(
        {"year": YEARS, "catch_t": np.interp(YEARS, [1995, 2005, 2012, 2024], [200, 1700, 1300, 900]).round()}
    )
    deviations = ja.Deviations(1996, 2021, 0.4, np.random.default_rng(0).normal(0, 0.4, 26))
    model = ja.AgeStructuredModel(
        first_year=1995,
        last_year=2024,
        max_age=15,
        natural_mortality=0.2,
        growth=ja.VonBertalanffy(90, 0.2, -0.5),
        length_weight=ja.LengthWeight(1e-8, 3),
        maturity=ja.Logistic(5, 2, by="age"),
        recruitment=ja.BevertonHolt(0.75, ssb0=25_000, deviations=deviations),
        fleets={"trawl": ja.Fleet(ja.Logistic(4, 1.5, by="age"))},
        catch=catch,
        observations={
            "cpue": ja.Index(
                pd.DataFrame({"year": YEARS[3:], "value": 1, "cv": 0.15}), "trawl", catchability=1e-4
            ),
            "ages": ja.AgeCompositions(pd.DataFrame({"year": YEARS[5::2], "age": 5, "count": 200})),
        },
    ).simulate(seed=0)
    catch.to_csv(FOLDER / "catch.csv", index=False)
    for name, columns in {
        "cpue": ["year", "value", "cv"],
        "ages": ["year", "age", "proportion", "sample_size"],
    }.items():
        table = model.observations[name].data.to_frame()[columns]
        table.to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.4g")
