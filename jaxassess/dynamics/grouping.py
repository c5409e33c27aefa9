"""Stocks and groups lie along the axis of sexes, which then has each sex of each group in turn."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from ..arrays import Array, added
from ..biology import Curve, Group, Recruitment, recruit_shares
from ..biology.shared_year_classes import year_class_leaders
from ..errors import require, unknown
from ..parameters import check_keys, is_concrete, pick, start_of
from ..parameters.later_options import options_of
from ..tables import SEXES
from .cycle import position
from .layout import Layout

if TYPE_CHECKING:
    from .population import Population


def recruitment_by_stock(population: "Population") -> Mapping[str, Recruitment]:
    """With one stock, its name is empty."""
    recruitment = population.recruitment
    return recruitment if isinstance(recruitment, Mapping) else {"": recruitment}


def groups_of(population: "Population") -> Mapping[str, Group]:
    """Stocks that have no groups are one each."""
    return options_of(population).groups or {
        name: Group() for name in recruitment_by_stock(population) if name
    }


class Classes(NamedTuple):
    """The fields of a `Layout` that describe its axis of sexes."""

    sexes: tuple[str, ...]
    stocks: tuple[str, ...] = ()
    year_class_leaders: tuple[str, ...] = ()
    class_stocks: tuple[int, ...] = ()
    entry_steps: tuple[int, ...] = ()
    change_steps: tuple[int, ...] = ()


def _step_named(population: "Population", name: str | None) -> int:
    steps = [step.name for step in population.cycle]
    require(name is None or name in steps, unknown("step", name, steps))
    return position(population.cycle, "recruitment") if name is None else steps.index(name)


def _stock_of(population: "Population", name: str) -> str:
    stocks, own = recruitment_by_stock(population), groups_of(population)[name].stock
    if "" in stocks:
        require(own is None, f"groups.{name}: `stock` needs a `recruitment` that is a dict by stock.")
        return ""
    require((own or name) in stocks, f"groups.{name}: {unknown('stock', own or name, stocks)}")
    return own or name


def _sexes(population: "Population") -> tuple[str, ...]:
    return SEXES if population.sexes == 2 else ("all",)


def _changes_of(population: "Population", group: Group) -> list[tuple[int, str, object]]:
    """The step, the group that is joined and the rate of each."""
    changes = (
        [(_step_named(population, group.changes_in), group.becomes, group.rate)] if group.becomes else []
    )
    return changes + [
        (_step_named(population, step), target, rate)
        for step, row in (group.transitions or {}).items()
        for target, rate in row.items()
    ]


def _check_group(population: "Population", name: str, group: Group, lag: int) -> None:
    cycle, groups = population.cycle, groups_of(population)
    entry, usual = _step_named(population, group.step), position(cycle, "recruitment")
    require(
        (entry <= position(cycle, "ageing")) == (usual <= position(cycle, "ageing"))
        and (lag or position(cycle, "spawning") < entry),
        f"groups.{name}: its recruits must enter after they are spawned, and on the same side of ageing as the "
        "cycle's step of recruitment. Choose another step.",
    )
    for _, target, _ in _changes_of(population, group):
        others = [each for each in groups if each != name]
        require(target in others, f"groups.{name}: {unknown('group', target, others)}")
        require(
            _stock_of(population, name) == _stock_of(population, target),
            f"groups.{name}: fish cannot join a group of another stock.",
        )
        for step, row in (group.transitions or {}).items():
            check_keys(row.get(target), f"groups.{name}.transitions.{step}.{target}", _sexes(population))


def classes_of(population: "Population", lag: int) -> Classes:
    """A class is named by its stock, its group and its sex, as in "north/slow/female"."""
    sexes, groups = _sexes(population), groups_of(population)
    if not groups:
        return Classes(sexes)
    stocks = tuple(recruitment_by_stock(population))
    for name in filter(None, (*groups, *stocks)):
        require(
            name not in (*SEXES, "all") and not name.isdigit() and not set(name) & set("/:."),
            f"a stock or group cannot be called '{name}', which reads as a sex, a year or a path. Rename it.",
        )
    owners = {name: _stock_of(population, name) for name in groups}
    for name, group in groups.items():
        _check_group(population, name, group, lag)
        require(
            name not in stocks or owners[name] == name,
            f"groups.{name} has the name of another stock. Rename it.",
        )
    for stock in stocks:
        shares = [group.share for name, group in groups.items() if owners[name] == stock]
        require(
            not is_concrete(shares) or any(start_of(share).any() for share in shares),
            f"no group has a share of the recruits{f' of {stock}' * bool(stock)}. Give one a share above zero.",
        )
    classes = [(name, sex) for name in groups for sex in sexes]
    changing = {step for group in groups.values() for step, _, _ in _changes_of(population, group)}
    return Classes(
        sexes=tuple(
            "/".join(dict.fromkeys(filter(None, (owners[name], name, sex)))) for name, sex in classes
        ),
        stocks=tuple(filter(None, stocks)),
        year_class_leaders=year_class_leaders(recruitment_by_stock(population)),
        class_stocks=tuple(stocks.index(owners[name]) for name, _ in classes),
        entry_steps=tuple(_step_named(population, groups[name].step) for name, _ in classes),
        change_steps=tuple(sorted(changing)),
    )


def shares_of_recruits(population: "Population", layout: Layout) -> Float[Array, "area sex"]:
    """How each stock's recruits are shared among areas, groups and sexes. They sum to one for each stock."""
    by_stock = [
        recruit_shares(each, layout.areas, population.sexes)
        for each in recruitment_by_stock(population).values()
    ]
    if not (groups := groups_of(population)):
        return by_stock[0]
    for name, group in groups.items():
        require(np.ndim(group.share) == 0, f"groups.{name}.share must be a single number.")
    stock_of_group = np.array(layout.class_stocks[:: population.sexes])
    weights = jnp.stack([group.share for group in groups.values()])
    shares = weights / ((stock_of_group[:, None] == stock_of_group) @ weights)
    return jnp.concatenate(
        [share * by_stock[stock] for share, stock in zip(shares, stock_of_group, strict=True)], 1
    )


def _rate_at_age(rate: object, name: str, layout: Layout, sex: str) -> Float[Array, " age"]:
    own, ages = pick(rate, name, sex=sex), np.array(layout.ages)
    require(getattr(own, "by", "age") == "age", f"{name}: a curve needs by = 'age'.")
    values = own(ages) if isinstance(own, Curve) else jnp.asarray(own)
    require(values.shape in ((), ages.shape), f"{name} needs 1 or {len(ages)} values.")
    return values * np.ones(len(ages))


def group_changes(population: "Population", layout: Layout) -> Float[Array, "step sex sex age"] | None:
    """P(from class, to class) at the start of each step. Fish keep their sex."""
    if not layout.change_steps:
        return None
    groups, sexes = groups_of(population), population.sexes
    one_step, one_class = np.eye(len(layout.cycle)), np.eye(len(layout.sexes))
    moves = []
    for origin, (name, group) in enumerate(groups.items()):
        for step, target, rate in _changes_of(population, group):
            for sex in range(sexes):
                leaves, joins = origin * sexes + sex, list(groups).index(target) * sexes + sex
                cell = np.einsum("s,f,t->sft", one_step[step], one_class[leaves], one_class[joins])
                moves.append(
                    cell[..., None] * _rate_at_age(rate, f"groups.{name}.rate", layout, layout.sexes[leaves])
                )
    leaving = added(moves)
    total = leaving.sum(2, keepdims=True)
    leaving = leaving / jnp.where(total > 1, total, 1.0)
    return leaving + one_class[..., None] * (1 - leaving.sum(2, keepdims=True))
