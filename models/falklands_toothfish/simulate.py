"""Writes this folder's tables from truth.csv. The catches and the sampling design are invented."""

from pathlib import Path

import numpy as np
import pandas as pd

import jaxassess as ja

FOLDER = Path(__file__).parent
CATCHES = [("LLH", 1994, 2007, 1900), ("LLU", 2008, 2014, 1350), ("LLU", 2015, 2024, 1150)]
CATCHES += [("FIN", 1987, 2024, 200), ("LOL", 1989, 2024, 20)]
AGE_SAMPLES = [("LLH", 1994, 2007, 80), ("LLU", 2008, 2024, 100), ("FIN", 1997, 2024, 25)]
AGE_SAMPLES += [("LOL", 2009, 2024, 15), ("RFIN", 2015, 2024, 20), ("RLOL", 2015, 2024, 20)]
RELEASES = dict(zip(range(2016, 2024), [437, 685, 2189, 127, 171, 866, 1072, 1146], strict=True))


def write(name, rows, columns):
    pd.DataFrame(rows, columns=columns).to_csv(FOLDER / f"{name}.csv", index=False, float_format="%.6g")


def spans(table):
    return [(year, fleet, amount) for fleet, first, last, amount in table for year in range(first, last + 1)]


def write_tags(catch_at_length, edges, random):
    """Releases follow the catch's lengths, and the whole catch is scanned."""
    releases, scanned = [], []
    for year, numbers in catch_at_length.items():
        counts = random.multinomial(RELEASES.get(year, 0), numbers / numbers.sum())
        releases += [(year, "LLU", edge, count) for edge, count in zip(edges, counts, strict=True) if count]
        scanned += [
            (year, edge, round(count)) for edge, count in zip(edges, numbers, strict=True) if year > 2016
        ]
    write("tag_releases", releases, ["year", "fleet", "length_cm", "count"])
    write("tags_scanned", scanned, ["year", "length_cm", "count"])
    write("tag_recaptures", [], ["release_year", "year", "length_cm", "count"])


def main():
    random, edges = np.random.default_rng(2024), np.arange(10, 220, 10)
    write("catch", spans(CATCHES), ["year", "fleet", "catch_t"])
    for fleet in ("LLH", "LLU"):
        years = [year for year, own, _ in spans(CATCHES) if own == fleet]
        write(f"cpue_{fleet.lower()}", [(year, 1, 0.08) for year in years], ["year", "value", "cv"])
    write(
        "ages",
        [(year, fleet, 5, size) for year, fleet, size in spans(AGE_SAMPLES)],
        ["year", "fleet", "age", "count"],
    )
    write_tags({year: np.full(len(edges), 1e3) for year in range(2016, 2025)}, edges, random)

    model = ja.load(FOLDER)
    truth = pd.read_csv(FOLDER / "truth.csv", index_col="name")["value"][model.parameters["name"]].to_numpy()
    history = model.trajectory(truth)
    caught = history.numbers_at(0)[:, 0, 0] * history.rates[:, 1, None] * history.stock.gear.at_age[0, 1, 0]
    at_length = np.asarray(caught @ history.stock.length_at_age(0)[0])
    write_tags({year: at_length[year - 1987] for year in range(2016, 2025)}, edges, random)

    simulated = ja.load(FOLDER).simulate(truth, seed=2024).observations
    for fleet in ("LLH", "LLU"):
        write(f"cpue_{fleet.lower()}", simulated[f"cpue_{fleet}"].data.to_frame(), ["year", "value", "cv"])
    ages = simulated["ages"].data.to_frame().query("proportion > 0")
    write(
        "ages",
        ages.assign(count=(ages["proportion"] * ages["sample_size"]).round()),
        ["year", "fleet", "age", "count"],
    )
    write(
        "tag_recaptures",
        simulated["tags"].recaptures.to_frame(),
        ["release_year", "year", "length_cm", "count"],
    )


if __name__ == "__main__":
    main()
