"""The measurements of state-space models. Each runs in a process of its own, and prints JSON."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import peers

import jaxassess as ja

sys.path.append(str(Path(__file__).parents[1]))


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _indices(value, ages):
    """From estimates that are named as SAM's, their index at each age."""
    blocks = value if isinstance(value, dict) else {"0": value}
    chosen = [blocks[max((key for key in blocks if int(key) <= age), key=int)] for age in ages]
    return [int(getattr(each, "log", each).name.rpartition("_")[2]) for each in chosen]


def _tmb_inputs(model):
    """The same data, and the same start values."""
    rows, ages = [], range(model.min_age, model.max_age + 1)
    for each in model.observations.values():
        for year, age, value in each.data.to_frame()[["year", "age", "value"]].itertuples(index=False):
            scaling = getattr(each, "scaling", {}).get(str(year))
            rows.append(
                {
                    "log_observed": np.log(value),
                    "time": getattr(each, "time", 0),
                    "year": year - model.first_year,
                    "age": age - model.min_age,
                    "sd_index": _indices(each.sd, [age])[0],
                    "catchability_index": _indices(each.catchability, [age])[0]
                    if hasattr(each, "time")
                    else -1,
                    "scale_index": _indices(scaling, [age])[0] if scaling else -1,
                }
            )
    biology, start = model.trajectory().biology, model.start
    data = {name: [row[name] for row in rows] for name in rows[0]} | {
        "natural_mortality": biology.natural_mortality,
        "spawning_weight": biology.maturity * biology.stock_weight,
        "step_sd_of_age": _indices(model.fishing.sd, ages),
        "number_sd_of_age": [0, *_indices(model.survival_sd, ages[1:])],
        "fbar_ages": np.arange(model.fbar_ages[0], model.fbar_ages[1] + 1) - model.min_age,
    }

    def named(name):
        return np.array([start[f"{name}_{index}"] for index in range(99) if f"{name}_{index}" in start])

    start = {
        "log_catchability": named("logFpar"),
        "log_step_sd": np.log(named("SdLogFsta")),
        "log_number_sd": np.log(named("SdLogN")),
        "log_observation_sd": np.log(named("SdLogObs")),
        "correlation_scale": np.arctanh(start["rho"]),
        "log_scale": named("logScale"),
        "log_n": start["log_n"].T,
        "log_f": start["log_f"].T,
    }
    return json.dumps({"data": data, "start": start}, default=lambda array: array.tolist())


def cod(source, scratch):
    """Fits from the start values with standard errors, by turns, once both programs have compiled."""
    first, fit = timed(lambda: ja.fit(ja.load(source)))
    model, ours, theirs = fit.model, [], []
    own = {"first_s": first, "objective": fit.objective, "ssb_error": fit.quantity("ssb")["standard_error"]}
    if not peers.has_tmb():
        return {"jaxassess": own | {"seconds": timed(lambda: ja.fit(model))[0]}}
    (inputs := Path(scratch) / "inputs.json").write_text(_tmb_inputs(model))
    command = ["Rscript", peers.TMB / "state_space.R", scratch, inputs]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as worker:
        for _ in range(7):
            print(file=worker.stdin, flush=True)
            theirs.append(json.loads(next(line for line in worker.stdout if line.startswith("answers"))[8:]))
            ours.append(timed(lambda: ja.fit(model))[0])
    seconds = np.median([each["seconds"] for each in theirs])
    return {
        "jaxassess": own | {"seconds": np.median(ours)},
        "TMB": theirs[0] | {"seconds": seconds, "first_s": theirs[0]["compile_s"] + theirs[0]["seconds"]},
    }


def scaling(years):
    from tests.state_space.stocks import stationary_stock

    model = stationary_stock(int(years))
    first, fit = timed(lambda: ja.fit(model))
    seconds = np.median([timed(lambda: ja.fit(model).converged)[0] for _ in range(3)])
    effects = sum(fit.values[name].size for name in ("log_n", "log_f"))
    return {"effects": effects, "first_s": first, "seconds": seconds, "converged": fit.converged}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
