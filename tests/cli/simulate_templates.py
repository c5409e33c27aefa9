"""Writes the templates' tables from their start values: `python -m tests.cli.simulate_templates`."""

import numpy as np
import pandas as pd

import jaxassess as ja
from tests.stocks import ROOT, grid

TEMPLATES = ROOT / "jaxassess/cli/templates"
YEARS = range(2001, 2021)
TONNES = np.interp(YEARS, [2001, 2008, 2013, 2020], [400, 1500, 1300, 700]).round(-1)
FILES = {
    "cpue.csv": ("cpue", "data"),
    "ages.csv": ("ages", "data"),
    "lengths.csv": ("lengths", "data"),
    "tag_recaptures.csv": ("tags", "recaptures"),
}


def designs(shares, areas=None):
    """What is sampled, and how much. The simulation replaces what was seen."""
    fleets, where = list(shares), {"area": areas} if areas else {}
    catch = [
        pd.DataFrame({"year": YEARS, "fleet": fleet, "catch_t": TONNES * shares[fleet]}) for fleet in fleets
    ]
    seen = {"release_area": areas[0], **where} if areas else {}
    return {
        "catch.csv": pd.concat(catch),
        "cpue.csv": grid(year=YEARS, value=1.0, cv=0.1),
        "ages.csv": grid(year=YEARS[5::2], fleet=fleets, age=5, count=150),
        "lengths.csv": grid(year=YEARS[3::2], fleet=fleets, length_cm=60, count=300),
        "tag_releases.csv": grid(year=YEARS[7:19:2], **where, length_cm=[50, 60], count=250),
        "tag_recaptures.csv": grid(release_year=2008, release_length_cm=50, year=2009, **seen, count=1),
    }


def main():
    cases = {
        "catch_and_index": designs({"trawl": 1}),
        "with_ages": designs({"trawl": 1}),
        "lengths_and_tags": designs({"longline": 1}),
        "two_areas": designs({"north_line": 0.4, "south_line": 0.6}, ["north", "south"]),
    }
    for name, tables in cases.items():
        folder = TEMPLATES / name
        used = [file for file in tables if f'"{file}"' in (folder / "model.toml").read_text()]
        for file in used:
            tables[file].to_csv(folder / file, index=False, float_format="%.4g")
        model = ja.load(folder)
        truth = (
            {"deviation": np.random.default_rng(0).normal(0, 0.5, 16)} if model.recruitment.deviations else {}
        )
        simulated = model.simulate(truth, seed=0)
        for file in FILES.keys() & set(used):
            observation, field = FILES[file]
            table = getattr(simulated.observations[observation], field).to_frame()
            if "proportion" in table:
                table["count"] = (table.pop("proportion") * table.pop("sample_size")).round()
            table = table.query("count > 0") if "count" in table else table
            table.to_csv(folder / file, index=False, float_format="%.4g")


if __name__ == "__main__":
    main()
