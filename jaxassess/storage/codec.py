"""Components to and from plain data, by their fields. Only registered classes can be named."""

import dataclasses
import inspect
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpyro import distributions as dist

from ..distributions import LognormalByMean, ScaledBeta, UniformExp, UniformLog
from ..dynamics.population import Population
from ..errors import Findings, InputError, require, unknown
from ..parameters import REGISTRY, Component, Domain, Estimate, Expression, Field, fields_of, type_name
from ..parameters.component import name_in_files
from ..parameters.priors import arguments_of, unwrapped
from ..tables import Records

_NUMPYRO = [
    "Beta",
    "Cauchy",
    "Dirichlet",
    "Exponential",
    "Gamma",
    "HalfCauchy",
    "HalfNormal",
    "InverseGamma",
    "Laplace",
    "LogNormal",
    "LogUniform",
    "Logistic",
    "MultivariateNormal",
    "Normal",
    "StudentT",
    "Uniform",
    "Weibull",
]
PRIORS = {
    type_name(kind): kind
    for kind in (
        UniformLog,
        UniformExp,
        LognormalByMean,
        ScaledBeta,
        *(getattr(dist, name) for name in _NUMPYRO),
    )
}
# NumPyro makes these by functions, which choose a class by the ends that are given.
_TRUNCATED = {dist.Normal: dist.TruncatedNormal, dist.Cauchy: dist.TruncatedCauchy}
_TRUNCATIONS = (
    dist.LeftTruncatedDistribution,
    dist.RightTruncatedDistribution,
    dist.TwoSidedTruncatedDistribution,
)
PRIORS |= {f"truncated_{type_name(base)}": function for base, function in _TRUNCATED.items()}
Stored = Mapping[str, Any]  # Plain data from a file, which can hold anything until they are checked.
Key = TypeVar("Key")
_ESTIMATE = [field.name for field in dataclasses.fields(Estimate)]
_LONGEST_RANGE = 100_000
NONE = {"type": "none"}  # TOML has no None, and a key that is left out takes its default.
_UNTYPED = (Field(), Field(optional=True))


def _arguments(kind: type) -> list[str]:
    if kind is dist.MultivariateNormal:
        return ["loc", "covariance_matrix", "scale_tril"]
    arguments = inspect.signature(kind.__init__ if isinstance(kind, type) else kind).parameters  # type: ignore[misc]
    return [name for name in arguments if name not in ("self", "validate_args")]


def default_of(field: dataclasses.Field[object]) -> object:
    """MISSING if it has none. A class that has been through cloudpickle holds a copy of that marker."""
    if callable(field.default_factory):
        return field.default_factory()
    return dataclasses.MISSING if isinstance(field.default, type(dataclasses.MISSING)) else field.default


def inline_table(table: Records, path: str) -> dict[str, object]:
    return {
        "source": table.source,
        "rows": table.rows.tolist(),
        "cells": {name: values.tolist() for name, values in table.columns.items()},
    }


def _has_lost_table(node: Component, name: str) -> bool:
    kind = fields_of(type(node))[name]
    # A population that was given no catch has an empty table of it.
    always_has_one = not kind.optional or (isinstance(node, Population) and name == "catch")
    return bool(kind.schema) and always_has_one and getattr(node, name) is None


def encode(
    node: object,
    table: Callable[[Records, str], object] = inline_table,
    brief: bool = False,
    path: str = "",
    labelled: Collection[str] = (),
) -> Any:
    """Plain data for a component. `brief` leaves out default values, and labels but at the `labelled` paths."""

    def inner(child: object, key: object) -> Any:
        return encode(child, table, brief, f"{path}.{key}".lstrip("."), labelled)

    if isinstance(node, Component):
        data: dict[str, object] = {"type": name_in_files(type(node))}
        for field in dataclasses.fields(node):
            value, kind = inner(getattr(node, field.name), field.name), fields_of(type(node))[field.name]
            require(
                not (brief and _has_lost_table(node, field.name)),
                "this model has no tables, as `fit.estimated` and `model.at` have none, so it could not be loaded. "
                "Save the fit with `fit.save`, or its model with `save_model(fit.model, ...)`.",
            )
            if kind in _UNTYPED:
                value = _mark_estimates(getattr(node, field.name), value)
            if kind.domain:
                value = _mark_names(getattr(node, field.name), value)
            default = default_of(field)
            if not brief:
                data[field.name] = value
            elif default is dataclasses.MISSING or value != inner(default, field.name):
                data[field.name] = dict(NONE) if value is None else value
        return data
    if isinstance(node, Estimate):
        data = {
            "start": node.start,
            "lower": node.lower,
            "upper": node.upper,
            "prior": node.prior,
            "name": node.name,
        }
        for bound in ("lower", "upper"):
            values = np.unique(getattr(node, bound))
            data[bound] = data[bound] if len(values) > 1 else values[0] if np.isfinite(values[0]) else None
        data["random"] = node.random or None
        data["sampled"] = None if node.sampled else False
        data["labels"] = None if brief and path not in labelled else node.labels
        return {key: inner(value, key) for key, value in data.items() if value is not None}
    if isinstance(node, dist.Distribution):
        return _encode_prior(unwrapped(node), path)
    if isinstance(node, Records):
        return table(node, path)
    if isinstance(node, Mapping):
        return {key: inner(value, key) for key, value in node.items()}
    if isinstance(node, tuple | list):
        return [inner(item, index) for index, item in enumerate(node)]
    require(not callable(node), f"{path}: a Python function cannot be saved. Write it as a component class.")
    return node.tolist() if hasattr(node, "tolist") else node


def _encode_prior(prior: dist.Distribution, path: str) -> dict[str, object]:
    name, base = type_name(type(prior)), getattr(prior, "base_dist", None)
    if isinstance(prior, _TRUNCATIONS) and type(base) in _TRUNCATED:
        name = f"truncated_{type_name(type(base))}"
        arguments = arguments_of(base) | {end: getattr(prior, end) for end in prior.arg_constraints}
    else:
        require(
            PRIORS.get(name) is type(prior),
            f"{path}: a {type(prior).__name__} prior cannot be saved. Use one of {', '.join(PRIORS)}.",
        )
        # A multivariate normal keeps the root of its covariance, which therefore comes back exactly.
        arguments = {
            key: getattr(prior, key) for key in _arguments(type(prior)) if key != "covariance_matrix"
        }
    return {"type": name, **{key: np.asarray(value).tolist() for key, value in arguments.items()}}


def _mark_estimates(node: object, data: object) -> object:
    """In a field of no stated type, only a mark tells an estimate from a dict that has the key `start`."""
    if isinstance(node, Estimate) and isinstance(data, dict):
        return {"type": "estimate", **data}
    if isinstance(node, Mapping) and isinstance(data, dict):
        return {key: _mark_estimates(item, data[key]) for key, item in node.items()}
    if isinstance(node, tuple | list) and isinstance(data, list):
        return list(map(_mark_estimates, node, data))
    return data


def _mark_names(node: object, data: object) -> object:
    """Numbers by name would read as an estimate if an area or a fleet is called start."""
    if not (isinstance(node, Mapping) and isinstance(data, dict)):
        return data
    marked = {key: _mark_names(item, data[key]) for key, item in node.items()}
    return {"by_name": marked, "type": "dict"} if "start" in node else marked


def decode(data: object, expected: type | tuple[type, ...], folder: Path | None = None) -> Any:
    """A component of the `expected` kind from plain data. Table files are looked for in `folder`."""
    return _decode(
        data, Field(components=expected if isinstance(expected, tuple) else (expected,)), "", folder
    )


def _decode(data: object, field: Field, path: str, folder: Path | None) -> object:
    if data is None or (isinstance(data, Mapping) and data == NONE):
        return None
    if field.schema:
        return _table(data, path, folder)
    if isinstance(data, list) and tuple in field.containers:
        return tuple(_each(dict(enumerate(data)), lambda _: field, path, folder).values())
    if (
        isinstance(data, list)
        and field in _UNTYPED
        and any(isinstance(item, Mapping | list) for item in data)
    ):
        return list(_each(dict(enumerate(data)), lambda _: field, path, folder).values())
    if not isinstance(data, Mapping):
        return data
    if field in _UNTYPED and data.get("type") == "estimate":
        data, field = {key: data[key] for key in data if key != "type"}, Field(domain=Domain())
    if field.domain and data.get("type") == "dict":
        return _each(data["by_name"], lambda _: field, path, folder)
    findings = Findings()
    if "from" in data and not field.containers:
        with findings.collecting(path):
            return expand_range(data)
    elif "start" in data and field.domain:
        for key in data:
            if key not in _ESTIMATE:
                findings.error(f"{path}: {unknown('key', key, _ESTIMATE)}")
        findings.raise_problems()
        arguments = _each(data, lambda _: Field(), path, folder)
        with findings.collecting(path):
            return Estimate(**arguments)
    elif field.domain and issubclass(REGISTRY.get(str(data.get("type")), object), Expression):
        return _component(REGISTRY[data["type"]], data, path, folder)
    elif path.endswith("prior") and not field.components:
        with findings.collecting(path):
            return _prior(data)
    elif field.components and (kind := kind_of(data, field, path)):
        return _component(kind, data, path, folder)
    else:
        require(
            dict in field.containers or not field.domain or all(map(str.isdigit, data)),
            f"{path}: needs a number, or an estimate with a `start`, not the keys {', '.join(data)}.",
        )
        return _each(data, lambda _: field, path, folder)
    raise InputError(*findings.problems)


def _each(
    data: Mapping[Key, object], field: Callable[[Key], Field], path: str, folder: Path | None
) -> dict[Key, Any]:
    findings, decoded = Findings(), {}
    for key, value in data.items():
        with findings.collecting():
            decoded[key] = _decode(value, field(key), f"{path}.{key}".lstrip("."), folder)
    findings.raise_problems()
    return decoded


def kind_of(data: Stored, field: Field, path: str) -> type | None:
    """The class that a table describes, or None if it is a dict of such tables."""
    options = {
        name: kind
        for name, kind in REGISTRY.items()
        if issubclass(kind, field.components) and not inspect.isabstract(kind)
    }
    options = {name: kind for name, kind in options.items() if not name.startswith("_")}
    # Without a type it is the field's own class, or else the one that all the others extend.
    named = [
        kind
        for kind in options.values()
        if kind in field.components or all(issubclass(other, kind) for other in options.values())
    ]
    if isinstance(data.get("type"), str):
        # A file can be older than the built-in class that has since taken the name of a user's.
        own, built_in = options.get(f"own_{data['type']}"), options.get(data["type"])
        own = own if own and type_name(own) == data["type"] else None
        if own and not (built_in and data.keys() - {"type"} <= fields_of(built_in).keys()):
            return own
        if own and data.keys() - {"type"} <= fields_of(own).keys():
            warnings.warn(
                f"{path}: '{data['type']}' is read as the built-in class. If your own {own.__name__} is meant, write "
                f"'own_{data['type']}'.",
                stacklevel=2,
            )
        require(data["type"] in options, f"{path or 'the model'}: {unknown('type', data['type'], options)}")
        return options[data["type"]]
    could_vary = dict in field.containers and (
        field.domain or all(isinstance(value, Mapping) for value in data.values())
    )
    # Only the names of fields tell a component without a type from a dict of components.
    fields = {name for kind in named for name in fields_of(kind)}

    def is_component(value: object) -> bool:
        if not isinstance(value, Mapping):
            return False
        return str(value["type"]) in options if "type" in value else bool(fields & value.keys())

    if could_vary and (not fields & data.keys() or any(map(is_component, data.values()))):
        return None
    require(
        len(set(named)) == 1 == len(set(field.components)),
        f"{path or 'the model'}: needs a `type`, one of {', '.join(options)}.",
    )
    return named[0]


def _component(kind: type, data: Stored, path: str, folder: Path | None) -> object:
    fields, findings, prefix = fields_of(kind), Findings(), f"{path}: " if path else ""
    for key in data:
        if key not in fields and key != "type":
            findings.error(prefix + unknown("key", key, fields))
    for field in dataclasses.fields(kind):
        if field.name not in data and default_of(field) is dataclasses.MISSING:
            findings.error(f"{prefix}`{field.name}` is missing. Add it.")
    complete = not findings.problems
    with findings.collecting():
        arguments = _each({key: data[key] for key in fields if key in data}, fields.__getitem__, path, folder)
        if complete:
            with findings.collecting(path):
                return kind(**arguments)
    raise InputError(*findings.problems)


def _prior(data: Stored) -> dist.Distribution:
    require(str(data.get("type")) in PRIORS, unknown("prior type", data.get("type"), PRIORS))
    kind = PRIORS[data["type"]]
    arguments = {key: value for key, value in data.items() if key != "type"}
    for key in arguments:
        require(key in _arguments(kind), unknown("key", key, _arguments(kind)))
    try:
        prior = kind(**{key: np.asarray(value, dtype=float) for key, value in arguments.items()})
        prior.validate_args()
    except (AssertionError, TypeError, ValueError) as error:
        raise InputError(
            f"a {data['type']} prior needs valid numbers for {', '.join(_arguments(kind))} ({error})"
        ) from None
    return prior


def expand_range(data: Stored) -> list[float]:
    first, last, by = data["from"], data.get("to"), data.get("by", 1)
    numeric = all(isinstance(value, int | float) for value in (first, last, by))
    require(
        numeric and set(data) <= {"from", "to", "by"} and by > 0, "a range is {from = 10, to = 100, by = 5}."
    )
    require(
        0 <= (last - first) / by <= _LONGEST_RANGE, f"a range must rise, in at most {_LONGEST_RANGE:,} steps."
    )
    return [first + by * index for index in range(int((last - first) / by + 1e-9) + 1)]


def _table(data: object, path: str, folder: Path | None) -> object:
    if isinstance(data, Mapping) and "cells" in data:
        return Records(data["cells"], data["source"], data["rows"])
    if isinstance(data, str) or (isinstance(data, Mapping) and "file" in data):
        options = {"file": data} if isinstance(data, str) else dict(data)
        require(
            folder is not None and isinstance(options["file"], str),
            f"{path}: `file` must name a table beside the model.",
        )
        return options | {"file": Path(folder or ".") / options["file"].replace("\\", "/")}
    return data
