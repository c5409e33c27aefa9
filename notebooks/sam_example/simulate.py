"""Writes this folder's Lowestoft files. The stock is invented, and its data are simulated with plain NumPy."""

from pathlib import Path

import numpy as np

AGES = np.arange(1, 7)
MORTALITY = np.array([0.5, 0.3, 0.2, 0.2, 0.2, 0.2])
MATURITY = np.array([0, 0.2, 0.6, 0.9, 1, 1])
WEIGHT_KG = 6 * (1 - np.exp(-0.3 * AGES)) ** 3
USUAL_F = np.array([0.05, 0.2, 0.35, 0.4, 0.4, 0.4])
SURVEYS = {
    "Spring": (0.25, [2e-3, 4e-3, 5e-3, 5e-3], 0.25),
    "Autumn": (0.75, [1e-3, 2e-3, 2e-3], 0.35),
}  # Time, q, sd.


def simulate(years, seed):
    """Thousands of fish caught, each survey's index, and the weights; all by year and age.

    F and recruitment return towards their usual levels, so that any number of years gives a living stock.
    """
    random = np.random.default_rng(seed)
    log_f, log_n = np.zeros((years, 5)), np.zeros((years, 6))
    log_n[0] = np.log(50_000) - np.cumsum(np.append(0, (MORTALITY + USUAL_F)[:-1]))
    steps = random.multivariate_normal(np.zeros(5), 0.15**2 * 0.7 ** abs(AGES[:5, None] - AGES[:5]), years)
    for year in range(1, years):
        log_f[year] = 0.93 * log_f[year - 1] + steps[year]
        alive = np.exp(log_n[year - 1] - MORTALITY - USUAL_F * np.exp(log_f[year - 1, [0, 1, 2, 3, 4, 4]]))
        log_n[year, 1:] = np.log([*alive[:4], alive[4:].sum()]) + random.normal(0, 0.15, 5)
        log_n[year, 0] = 0.3 * np.log(50_000) + 0.7 * log_n[year - 1, 0] + random.normal(0, 0.4)
    f = USUAL_F * np.exp(log_f[:, [0, 1, 2, 3, 4, 4]])
    z, numbers = f + MORTALITY, np.exp(log_n)
    catch = numbers * f / z * (1 - np.exp(-z)) * random.lognormal(0, 0.15, f.shape)
    indices = {
        name: q * (numbers * np.exp(-time * z))[:, : len(q)] * random.lognormal(0, sd, (years, len(q)))
        for name, (time, q, sd) in SURVEYS.items()
    }
    return catch, indices, WEIGHT_KG * random.lognormal(0, 0.05, f.shape)


def _rows(values):
    return "".join(" ".join(f"{value:.4g}" for value in row) + "\n" for row in np.atleast_2d(values))


def write(folder, first=1996, last=2025, seed=1):
    """The catch and the autumn survey end a year before the spring survey."""
    catch, indices, weights = simulate(last - first + 1, seed)
    tables = {
        "cn": ("Catch in thousands", last - 1, 1, catch[:-1]),
        "cw": ("Catch weights in kg", last - 1, 1, 1.1 * weights[:-1]),
        "sw": ("Stock weights in kg", last, 1, weights),
        "lf": ("Landed share", last - 1, 2, [0.3, 0.8, 1, 1, 1, 1]),
        "lw": ("Landed weights in kg", last - 1, 1, 1.1 * weights[:-1]),
        "dw": ("Discard weights in kg", last - 1, 1, 1.1 * weights[:-1]),
        "mo": ("Maturity", last, 2, MATURITY),
        "nm": ("Natural mortality", last, 2, MORTALITY),
        "pf": ("Share of F before spawning", last, 3, 0.1),
        "pm": ("Share of M before spawning", last, 3, 0.2),
    }
    for name, (title, end, code, values) in tables.items():
        (folder / f"{name}.dat").write_text(
            f"{title} (simulated)\n1 2\n{first} {end}\n1 6\n{code}\n{_rows(values)}"
        )
    text = "Surveys (simulated)\n102\n"
    for (name, index), (start, end) in zip(
        indices.items(), ((first, last), (first + 5, last - 1)), strict=True
    ):
        time, index = SURVEYS[name][0], index[start - first : end - first + 1]
        text += f"{name}\n{start} {end}\n1 1 {time - 0.05:g} {time + 0.05:g}\n1 {index.shape[1]}\n"
        text += _rows(np.column_stack([np.ones(len(index)), index]))
    (folder / "survey.dat").write_text(text)


if __name__ == "__main__":
    write(Path(__file__).parent)
