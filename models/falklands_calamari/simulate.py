"""Writes this folder's tables from truth.csv. Effort and mean weights are invented."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja

FOLDER = Path(__file__).parent
FIRST_DAYS = {"north": 62, "south": 55}


def main():
    random, days = np.random.default_rng(2016), np.arange(55, 123)
    north = np.where(days < FIRST_DAYS["north"], 0, random.integers(4, 13, len(days)))
    for area, vessels in {"north": north, "south": 16 - north}.items():
        weight = 0.022 + 0.0002 * (days - 55) + random.normal(0, 0.001, len(days))
        table = pd.DataFrame(
            {"day": days, "catch_t": 20.0 * vessels, "effort": vessels, "mean_weight_kg": weight.round(4)}
        )
        table[days >= FIRST_DAYS[area]].to_csv(FOLDER / f"{area}.csv", index=False)
    truth = pd.read_csv(FOLDER / "truth.csv", index_col="name")["value"].to_dict()
    for area, season in ja.load(FOLDER).simulate(truth, seed=2016).observations.items():
        season.data.to_frame().to_csv(FOLDER / f"{area}.csv", index=False, float_format="%.5g")


if __name__ == "__main__":
    main()
