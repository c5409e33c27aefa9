"""jaxassess's side of the benchmark, through its public API. Each measure runs in a process of its own."""

import json
import sys
import time
from functools import partial
from pathlib import Path

import jax
import numpy as np
import pandas as pd

import jaxassess as ja

QUIET = {"progress": False}


def timed(work):
    start = time.perf_counter()
    result = work()
    return time.perf_counter() - start, result


def _as_an_optimiser_holds_it(model):
    """Equinox walks the whole model each time that a method is looked up, which is no part of the gradient."""
    return model.objective_and_gradient


def gradient_time(model):
    """Seconds to compile, and for each call. As in the baseline, that is the best of several runs of 50."""
    start = model.parameters["start"].to_numpy()
    gradient = _as_an_optimiser_holds_it(model)
    compiling, (objective, _) = timed(lambda: gradient(start))
    points = [start * (1 + 1e-9 * index) for index in range(50)]
    runs = [timed(lambda: [gradient(point) for point in points])[0] / 50 for _ in range(40)]
    return {
        "objective": objective,
        "compile_s": compiling,
        "gradient_s": min(runs),
        "median_s": np.median(runs),
    }


def _compiled(model):
    start = model.parameters["start"].to_numpy()
    gradient = partial(_as_an_optimiser_holds_it(model), start)
    gradient()
    return gradient


def _turn(gradient):
    times = []
    while sum(times) < 0.15:
        times.append(timed(gradient)[0])
    return np.median(times)


def gradient_turns(source):
    """Prints the seconds to load and compile; then, for each line read, the median seconds of some gradients."""
    seconds, gradient = timed(lambda: _compiled(ja.load(source)))
    print(seconds, flush=True)
    for _ in sys.stdin:
        print(_turn(gradient), flush=True)


def core(posterior_file):
    model = ja.load("macquarie")
    results = gradient_time(model) | {"jax": jax.__version__, "device": jax.devices()[0].device_kind}
    mode = ja.fit(model)
    simulated = [model.simulate(mode.values, seed=seed) for seed in range(5)]
    results["new_data_s"] = np.median([timed(lambda each=each: ja.fit(each))[0] for each in simulated])
    rates = (0.11, 0.12, 0.14, 0.15, 0.155)
    results["new_value_s"] = np.median(
        [timed(lambda m=m: ja.fit(model.set({"natural_mortality": m})))[0] for m in rates]
    )
    posterior = ja.load_result(posterior_file)
    results["catch_limit_s"] = [timed(lambda: model.advice.catch_limit(posterior))[0] for _ in range(2)][1]
    return results


def diagnostics():
    mode = ja.fit(ja.load("macquarie"))
    seconds, tables = timed(
        lambda: [ja.retrospective(mode, **QUIET), ja.profile(mode, "ssb0", **QUIET), ja.jitter(mode, **QUIET)]
    )
    return {"seconds": seconds, "converged": all(table["converged"].all() for table in tables)}


def study(replicates):
    mode = ja.fit(ja.load("macquarie"))
    seconds, result = timed(lambda: ja.simulation_study(mode, replicates=int(replicates), **QUIET))
    return {"seconds": seconds, "summary": result.summary().to_string()}


def random_effects():
    changes = {
        "deviation": ja.Estimate(0.0, random=True),
        "recruitment.deviations.sd": ja.Estimate(0.3, 0.01, 2, name="sd"),
    }
    seconds, fit = timed(lambda: ja.fit(ja.load("macquarie").set(changes)))
    return {"objective": fit.objective, "sd": float(fit.values["sd"]), "seconds": seconds}


def casal2(path):
    model = ja.load(path)
    (first, _), (again, mode) = (timed(lambda: ja.fit(model)) for _ in range(2))
    sampling, posterior = timed(lambda: ja.sample(mode, **QUIET))
    return {"first_fit_s": first, "fit_s": again, "sample_s": sampling, "verdict": posterior.verdict}


def ss3(path):
    loading, model = timed(lambda: ja.load(path))
    compiling, gradient = timed(lambda: _compiled(model))
    seconds = np.median([_turn(gradient) for _ in range(5)])
    fitting, mode = timed(lambda: ja.fit(model))
    return {
        "compile_s": loading + compiling,
        "gradient_s": seconds,
        "fit_s": fitting,
        "converged": mode.converged,
    }


def ss3_posterior(path):
    posterior = ja.sample(ja.load(path), effective_size=400, **QUIET)
    return {"verdict": posterior.verdict}


def cpue(path):
    formula = "cpue ~ year + area + month + depth + (1 | year:area)"
    seconds, fit = timed(
        lambda: ja.fit(ja.CPUEModel(Path(path), formula, "gamma", factors=["month"], density=["area"]))
    )
    return {"seconds": seconds, "index": ja.cpue_index(fit)["value"].tolist()}


def _repeated(table, shifts):
    frame = table.to_frame()
    years = frame.columns.intersection(["year", "release_year"])
    return pd.concat([frame.assign(**{name: frame[name] - shift for name in years}) for shift in shifts])


def scaled_model(case):
    model = ja.load("macquarie")
    tags = model.observations["tags"]
    if case in ("years", "more_years"):
        shifts = range(0, 360 if case == "years" else 720, 36)
        tables = {
            "catch": model.catch,
            "observations.tags.releases": tags.releases,
            "observations.tags.recaptures": tags.recaptures,
        }
        tables |= {
            f"observations.{name}.data": model.observations[name].data
            for name in ("lengths", "age_at_length")
        }
        changes = {path: _repeated(table, shifts) for path, table in tables.items()}
        first = model.first_year - shifts[-1]
        deviations = ja.Deviations(first + 1, 2016, 0.3)
        return model.set(changes | {"first_year": first, "recruitment.deviations": deviations})
    if case == "fleets":
        catch, copies = model.catch.to_frame(), ["", *(f"_{number}" for number in range(9))]
        shared = [catch.assign(fleet=catch["fleet"] + copy, catch_t=catch["catch_t"] / 10) for copy in copies]
        fleets = {name + copy: fleet for copy in copies for name, fleet in model.fleets.items()}
        return model.set({"fleets": fleets, "catch": pd.concat(shared)})
    if case == "tags":
        return model.set(
            {"observations.tags.releases": tags.releases.replace(count=10 * tags.releases["count"])}
        ).simulate()
    if case == "areas":
        areas = ("north", "south", "c", "d", "e")
        rates = {
            origin: {to: ja.Estimate(0.02, 1e-4, 0.2) for to in areas if to != origin} for origin in areas
        }
        return model.set({"areas": areas, "movement.rates": rates, "recruitment.area_shares": None})
    return model


def scaling(case):
    """It takes turns with the reference case."""
    compiling, own = timed(lambda: _compiled(scaled_model(case)))
    reference = _compiled(ja.load("macquarie"))
    seconds, usual = np.median([(_turn(own), _turn(reference)) for _ in range(15)], 0)
    return {"compile_s": compiling, "median_s": seconds, "reference_s": usual}


if __name__ == "__main__":
    print(json.dumps(globals()[sys.argv[1]](*sys.argv[2:])))
