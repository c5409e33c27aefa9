"""Numbers that vary by year. A model's all do so in one way, and each has its own pattern."""

from types import SimpleNamespace

import numpy as np

import jaxassess as ja

from ..options import process_runs_on
from ..recipes import Part, with_values
from .axes import FIRST, LAST, estimate, grid

AGES = (3, 5)  # Those that have deviations of their own.


def future(o):
    return {"mean": (LAST - 4, LAST - 1), "process": "process"}.get(o.varying_future)


def changes(o, size):
    """Multipliers by the year from which they hold. Those to come end as they began, which reference points use."""
    steps = {FIRST - 1: -0.5, FIRST + 2: 0.6, LAST - 2: -1.0, LAST: 1.0}
    if o.varying_future == "process":
        steps |= {LAST + 1: -0.3, LAST + 3: 0.8, LAST + 4: -0.3}
    return {year: 1 + size * step for year, step in steps.items()}


def effects(o, name, sd, random, by_age=False):
    """Independent ones reach the last year, and the others have to be carried on to it."""
    first, last = FIRST + 3, LAST - 2 * (o.variation != "independent")
    shape = (last - first + 1, *(AGES[1] - AGES[0] + 1,) * by_age)
    sd = sd / 2 if o.variation == "walk" else sd
    values, limit = random.normal(0, sd, shape), np.full(shape, 20 * sd)
    return Part(
        "YearEffects",
        first_year=first,
        last_year=last,
        sd=sd,
        values=ja.Estimate(values, -limit, limit, name=f"{name}_effects", random=bool(o.random_effects)),
        autocorrelation=0.6 if o.variation == "autocorrelated" else None,
        random_walk=o.variation == "walk" or None,
        **{"ages": AGES, "age_correlation": 0.4} if by_age else {},
    )


def varying(o, name, base, proportion=False, by_age=False):
    """`base`, varying by about a twentieth if the option `varying_<name>` says so."""
    if getattr(o, f"varying_{name}") in (None, "no"):
        return base
    if name == "rate":  # It ends with the model's years, so has no future.
        o = SimpleNamespace(**vars(o) | {"varying_future": "last"})
    random, level, size = np.random.default_rng(list(name.encode())), with_values(base), 0.05
    if o.variation == "blocks":
        blocks = {str(year): level * change for year, change in changes(o, size).items()} | {
            str(FIRST + 2): base
        }
        if name == "maturity" and not future(o):
            return blocks
        return Part("Varying", base=blocks, future=future(o))
    if o.variation == "table":
        table = grid(year=list(changes(o, size))).assign(value=list(changes(o, size).values()))
        return Part("Varying", base=base, table=table, future=future(o))
    link = "log" if o.link == "logit" and not proportion else o.link
    if proportion and process_runs_on(o):
        link = "logit"  # No other keeps the deviations to come from taking it past 1.
    size *= {"log": 1, "logit": 3, "identity": np.min(level)}[link]
    if o.variation == "covariates":
        table = grid(year=range(FIRST, LAST + 1 + (o.varying_future == "process")))
        table = table.assign(warmth=np.sin(table["year"]), wind=random.normal(0, 0.5, len(table)))
        how = {
            "covariates": table,
            "slopes": {"wind": -size, "warmth": estimate(f"{name}_slope", size, size / 5)},
        }
    else:
        how = {"deviations": effects(o, name, size, random, by_age)}
    return Part("Varying", base=base, link=link, future=future(o), **how)
