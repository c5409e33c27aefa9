"""Alaska sablefish in five areas. The model file is ours; its tables are third-party, and are made from ../shared."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd

MODEL = Path(__file__).with_name("model.toml")
SOURCE = "real/sablefish_5area"
AREAS = ("BS", "AI", "WGOA", "CGOA", "EGOA")


def tables(source):
    """The model's tables by name. `source`/model has a fleet for each gear and area, such as fix_BS."""
    old = source / "model"
    found = {name: pd.read_csv(source / f"{name}.csv") for name in ("weight_at_age", "length_at_age")}
    for name in ("catch", "fishery_ages", "survey_ages", "lengths"):
        found[name] = table = pd.read_csv(old / f"{name}.csv")
        table[["fleet", "area"]] = table["fleet"].str.split("_", expand=True)
    for fleet in ("jp", "us"):
        found[f"{fleet}_survey"] = pd.concat(
            pd.read_csv(old / f"{fleet}_{area.lower()}.csv").assign(area=area) for area in AREAS
        )

    # The fleet says how each age's releases are split between the sexes.
    found["releases"] = pd.read_csv(source / "releases_by_age.csv").assign(fleet="us")
    # The source fits from the year after release, and takes no account of earlier recaptures.
    found["recaptures"] = pd.read_csv(source / "recaptures.csv").query("year > release_year")

    settings = tomllib.loads((old / "model.toml").read_text())
    ages = settings["maturity"]["at"]
    found["maturity"] = pd.DataFrame({"age": ages, "proportion": settings["maturity"]["values"]})
    matrix = settings["observations"]["fishery_ages"]["ageing_error"]["probabilities"]
    by_true_age = pd.DataFrame(matrix, pd.Index(ages, name="age"), pd.Index(ages, name="read_age"))
    found["ageing_error"] = by_true_age.stack().reset_index(name="proportion")
    return found


def write_model(source, folder):
    """Put the model file and its tables in `folder`, and return the model file's path."""
    for name, table in tables(source).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    return Path(shutil.copy(MODEL, folder))
