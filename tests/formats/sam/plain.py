"""SAM's joint objective as plain loops over its own files and keys, in SAM's own parameters."""

import numpy as np
from scipy import stats


def _numbers(line):
    return [np.nan if each == "NA" else float(each) for each in line.split()]


def _table(path):
    (first, last), (youngest, oldest), _, *rows = map(_numbers, path.read_text().strip().splitlines()[2:])
    return (
        np.array(rows) * np.ones((int(last - first + 1), int(oldest - youngest + 1))),
        int(first),
        int(youngest),
    )


def fleets_in(folder):
    """Each one's values, first year, first age and time."""
    fleets, lines = (
        [(*_table(folder / "cn.dat"), 0)],
        (folder / "survey.dat").read_text().strip().splitlines()[2:],
    )
    while lines:
        (first, last), times, ages = map(_numbers, lines[1:4])
        rows = np.array([_numbers(line) for line in lines[4 : 5 + int(last - first)]])
        fleets.append((rows[:, 1:] / rows[:, :1], int(first), int(ages[0]), np.mean(times[2:])))
        lines = lines[4 + len(rows) :]
    return fleets


def _configuration(folder):
    entries = {}
    for entry in (folder / "model.cfg").read_text().split("\n$")[1:]:
        key, *rows = entry.strip().splitlines()
        words = [row.replace("NA", "-1").replace('"', "").split() for row in rows]
        entries[key] = np.array(words, dtype=str if key == "obsCorStruct" else float)
    return {
        key: rows if key in ("obsCorStruct", "constRecBreaks") else rows.astype(int)
        for key, rows in entries.items()
    }


def _fishing(conf, p, log_f):
    years, m = log_f.shape
    flag, total = conf["corFlag"][0, 0], 0
    if flag == 3:
        v = log_f.mean(1)
        u, rho, sd = (log_f - v[:, None])[:, :-1], np.tanh(p["sepFlogitRho"]), np.exp(p["sepFlogSd"])
        for y in range(1, years):
            total -= stats.norm.logpdf(u[y], rho[0] * u[y - 1] + p["sepFalpha"][:-1], sd[0]).sum()
            total -= stats.norm.logpdf(v[y], rho[1] * v[y - 1] - p["sepFalpha"][-1], sd[1])
        return total + years * np.log(m)
    sd = np.exp(
        [p["logSdLogFsta"][conf["keyVarF"][0, list(conf["keyLogFsta"][0]).index(i)]] for i in range(m)]
    )
    gaps, rho = abs(np.arange(m)[:, None] - np.arange(m)), np.tanh(p.get("itrans_rho", 0))
    correlation = np.where(gaps, {0: 0, 1: rho, 2: rho**gaps, 4: 0.99}[flag], 1)
    steps = np.diff(log_f, axis=0, prepend=p["initF"][None]) if "initF" in p else np.diff(log_f, axis=0)
    return -stats.multivariate_normal.logpdf(steps, cov=correlation * np.outer(sd, sd)).sum()


def _recruits(conf, p, last, ssb, year):
    code, p = conf["stockRecruitmentModelCode"][0, 0], p.get("rec_pars")
    return {
        0: lambda: last,
        1: lambda: p[0] + np.log(ssb) - np.exp(p[1]) * ssb,
        2: lambda: p[0] + np.log(ssb) - np.log(1 + np.exp(p[1]) * ssb),
        3: lambda: p[(conf["constRecBreaks"] < year).sum()],
        61: lambda: p[0] + min(0, np.log(ssb) - p[1]),
        62: lambda: p[0] + np.tanh(p[1] / 2) * (last - p[0]),
    }[code]()


def _correlation(conf, p, fleet, columns):
    form, size = conf["obsCorStruct"][0, fleet], len(columns)
    if form == "AR":
        place = np.append(0, np.cumsum(np.exp(p["transfIRARdist"][conf["keyCorObs"][fleet, columns[:-1]]])))
        return 0.5 ** abs(place[:, None] - place)
    root, values = np.eye(size), iter(p["sigmaObsParUS"] if form == "US" else np.zeros(size**2))
    for i in range(size):
        for j in range(i):
            root[i, j] = next(values)
        root[i] /= np.linalg.norm(root[i])
    return root @ root.T


def joint(folder, p, log_n, log_f, missing=None):
    """The logs of the missing cells are `missing`, by fleet; or else they are left out."""
    conf, fleets = _configuration(folder), fleets_in(folder)
    (m, first, youngest), mo, sw, cw, pf, pm = (
        _table(folder / "nm.dat"),
        *(_table(folder / f"{name}.dat")[0] for name in ("mo", "sw", "cw", "pf", "pm")),
    )
    states = conf["keyLogFsta"][0]
    n, f = np.exp(log_n), np.where(states >= 0, np.exp(log_f[:, states]), 0)
    z, ssb = f + m, (n * mo * sw * np.exp(-pf * f - pm * m)).sum(1)
    catch, total = n * f / z * (1 - np.exp(-z)), _fishing(conf, p, log_f)
    sd = np.exp(p["logSdLogN"][conf["keyVarLogN"][0]])
    assumed = conf.get("logNMeanAssumption", np.zeros((1, 2), int))[0, [0] + [1] * (len(sd) - 1)]
    total -= stats.norm.logpdf(log_n[0], p["initN"], sd).sum() if "initN" in p else 0
    for y in range(1, len(n)):
        centre = np.append(
            _recruits(conf, p, log_n[y - 1, 0], ssb[max(y - youngest, 0)], first + y), (log_n - z)[y - 1, :-1]
        )
        if conf["maxAgePlusGroup"][0, 0]:
            centre[-1] = np.log((n * np.exp(-z))[y - 1, -2:].sum())
        total -= stats.norm.logpdf(log_n[y], centre + np.array([0, -0.5, 1])[assumed] * sd**2, sd).sum()

    def of(name, key, fleet, columns, none=0.0):
        indices = conf[key][fleet, columns] if key in conf else [-1] * len(columns)
        return np.array([p[name][index] if index >= 0 else none for index in indices])

    for fleet, (values, start, age, time) in enumerate(fleets):
        columns = np.arange(values.shape[1]) + max(age - youngest, 0)
        if fleet == 0:
            values, columns = values[:, states[columns] >= 0], columns[states[columns] >= 0]
        filling = iter((missing or {}).get(fleet, ()))
        for y, row in enumerate(values, start - first):
            alive, power = n[y] * np.exp(-time * z[y]), np.exp(of("logQpow", "keyQpow", fleet, columns))
            if fleet == 0:
                mu, scaled = np.log(catch[y, columns]), list(conf.get("keyScaledYears", [[]])[0])
                mu -= (
                    of("logScale", "keyParScaledYA", scaled.index(first + y), columns)
                    if first + y in scaled
                    else 0
                )
            elif age >= 0:
                seen = alive[columns]
                seen[-1] = alive[columns[-1] :].sum() if conf["maxAgePlusGroup"][0, fleet] else seen[-1]
                mu = of("logFpar", "keyLogFpar", fleet, columns) + power * np.log(seen)
            else:
                low, high = conf["fbarRange"][0] - youngest
                totals = {
                    0: ssb[y] ** power,
                    1: catch[y] @ cw[y],
                    2: (f[y] / f[y].sum() * n[y] * np.exp(-z[y] / 2) @ cw[y]) ** power,
                    5: alive @ sw[y],
                    6: alive.sum(),
                    10: f[y, low : high + 1].mean(),
                }
                mu = of("logFpar", "keyLogFpar", fleet, columns) + np.log(
                    totals[conf["keyBiomassTreat"][0, fleet]]
                )
            log_sd, link = (
                of("logSdLogObs", "keyVarObs", fleet, columns),
                of("predVarObs", "predVarObsLink", fleet, columns, np.nan),
            )
            sd = np.where(
                np.isnan(link), np.exp(log_sd), np.sqrt(np.log(1 + np.exp(log_sd + (np.exp(link) - 1) * mu)))
            )
            for own, year, at, index in conf.get("keyXtraSd", ()):
                if (own, year) == (fleet + 1, first + y):
                    cell = 0 if at < 0 else list(columns).index(at - youngest)
                    sd[cell] = np.exp(log_sd[cell] + p["logXtraSd"][index])
            logs = np.array([np.log(value) if value > 0 else next(filling, np.nan) for value in row])
            if (known := np.isfinite(logs)).any():
                covariance = _correlation(conf, p, fleet, columns) * np.outer(sd, sd)
                total -= stats.multivariate_normal.logpdf(
                    logs[known], mu[known], covariance[np.ix_(known, known)]
                )
    return total


def in_sams_terms(values, code=0):
    """From an imported model's values by name."""

    def series(name):
        return np.array([values.get(f"{name}_{index}", np.nan) for index in range(30)])

    logged = {
        "logSdLogN": "SdLogN",
        "logSdLogFsta": "SdLogFsta",
        "logSdLogObs": "SdLogObs",
        "logQpow": "Qpow",
    }
    logged |= {
        "predVarObs": "predVarPower",
        "logXtraSd": "XtraSd",
        "sepFlogSd": "sepFsd",
        "rec_pars": "recLevel",
    }
    p = {theirs: np.log(series(ours)) for theirs, ours in logged.items()}
    p |= {name: series(name) for name in ("logFpar", "logScale")}
    p |= {name: values[name] for name in ("initN", "initF") if name in values}
    p["itrans_rho"], p["sepFlogitRho"] = np.arctanh(values.get("rho", 0)), np.arctanh(series("sepFrho"))
    p["transfIRARdist"] = np.log(np.log(series("CorObs")) / np.log(0.5))
    p["sigmaObsParUS"] = next((each for name, each in values.items() if name.startswith("sigmaObs")), None)
    if "sepFalpha" in values:
        p["sepFalpha"] = np.append(values["sepFalpha"], -values["sepFmean"])
    if code == 62:
        p["rec_pars"] = [np.log(values["recLevel"]), 2 * np.arctanh(values["recRho"])]
    elif code in (1, 2, 61):
        slope, scale = np.log(values["recSlope"]), np.log(values["recScale"])
        p["rec_pars"] = [slope + scale, scale] if code == 61 else [slope, -scale]
    return p
