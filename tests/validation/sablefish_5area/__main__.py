"""Fit the model and compare its spawning biomass with the source's. Exits with 1 if a target is missed."""

import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import jaxassess as ja
from tests.stocks import ROOT
from tests.validation.sablefish_5area import AREAS, SOURCE, write_model

MEDIAN, WORST = 0.07, 0.15  # The largest relative differences in total SSB.
FEWEST_RECRUITS = 0.01  # An area with a smaller share has none to speak of.


def comparison(fit, reference):
    """By area and in total: the share of recruits, and SSB over the reference."""
    ssb = pd.DataFrame(fit.outputs["ssb_by_area"], range(1960, 2022), AREAS)
    ratio = (ssb.assign(total=fit.outputs["ssb"]) / reference).dropna()[[*AREAS, "total"]]
    gap, shares = (ratio - 1).abs(), pd.Series(fit.estimated.recruitment.area_shares)
    shares[AREAS[-1]] = 1 - shares.sum()
    return pd.DataFrame(
        {
            "recruit_share": {**shares, "total": shares.sum()},
            "median_ratio": ratio.median(),
            "median_gap": gap.median(),
            "worst_ratio": {area: ratio.at[year, area] for area, year in gap.idxmax().items()},
            "worst_year": gap.idxmax(),
        }
    )


def misses(fit, table):
    total = table.loc["total"]
    targets = {
        "convergence": fit.converged,
        "recruits in every area": table["recruit_share"].min() > FEWEST_RECRUITS,
        f"a median within {MEDIAN:.0%}": total["median_gap"] <= MEDIAN,
        f"every year within {WORST:.0%}": abs(total["worst_ratio"] - 1) <= WORST,
    }
    return [target for target, met in targets.items() if not met]


def main():
    source = ROOT.parent / "shared" / SOURCE
    if not source.exists():
        sys.exit(f"Needs ../shared/{SOURCE}, which is not distributed with jaxassess.")
    with tempfile.TemporaryDirectory() as folder:
        model = ja.load(write_model(source, Path(folder)))
    started = time.perf_counter()
    fit = ja.fit(model)
    print(f"{len(fit.parameters):,} parameters, fitted in {time.perf_counter() - started:.0f} s.")
    print(*dict.fromkeys([fit.verdict, *fit.warnings]), sep="\n")
    table = comparison(fit, pd.read_csv(source / "reference_ssb_digitised.csv", index_col="year"))
    print(table.to_string(float_format="{:.3f}".format))
    if missed := misses(fit, table):
        sys.exit(f"Missed: {'; '.join(missed)}.")


if __name__ == "__main__":
    main()
