"""The sensitivity runs of Brandão and Butterworth (2018), as changes for `Model.set`."""

from pathlib import Path

import jaxassess as ja

FOLDER = Path(__file__).parent


def variations(model):
    catch = model.catch.to_frame()
    catch.loc[(catch["year"] == 1997) & (catch["fleet"] == "iuu"), "catch_t"] *= 2
    heavy = {1960: 0, 2000: 0.5 / 3, 2001: 1 / 3, 2002: 0.5}
    trotline, longline = "observations.trotline_cpue", "observations.longline_cpue"

    def weights(factor, omit=False):
        """From 2010; `omit` gives no weight to the trotline's first two years."""
        return {
            f"{longline}.weight": {1960: 1, 2010: factor},
            f"{trotline}.weight": {1960: 0 if omit else 1, 2010: factor},
        }

    return {
        "depredation 1.5": {
            "fleets.longline.depredation": heavy,
            "fleets.iuu.depredation": heavy,
            f"{longline}.data": {
                "file": FOLDER / "cpue.csv",
                "where": {"fleet": "longline", "depredation_factor": 1.5},
            },
        },
        "double 1997 IUU": {"catch": catch},
        "reporting 0.8": {"observations.tags.reporting": 0.8},
        "weight 10, last two years": {f"{trotline}.weight": {1960: 1, 2016: 10}},
        "weight 10": weights(10),
        "omit 2008-2009": weights(1, omit=True),
        "omit, weight 10": weights(10, omit=True),
        "omit, weight 10, tag loss 0.75": weights(10, omit=True)
        | {"observations.tags.tagging_mortality": 0.75},
        "omit, weight 5, tag loss 0.5": weights(5, omit=True) | {"observations.tags.tagging_mortality": 0.5},
    }


if __name__ == "__main__":
    fit = ja.fit(ja.load(FOLDER))
    table = ja.summarise_runs(ja.sensitivity(fit, variations(fit.model)))
    print(table[["run", "ssb0", "depletion", "converged"]].round(3).to_string(index=False))
