"""model.toml, beside its tables."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, cast

from ..errors import Findings, InputError, require
from ..model import Model
from ..parameters import Component, leaves
from ..tables import Records, decode_text, read_bytes
from ..tables.cells import looks_numeric
from .codec import decode, encode
from .files import atomic, write_csv
from .migrations import migrated
from .shorthand import paths_of_own_labels, shortened
from .toml_text import toml_text

FORMAT_VERSION = 2
_DEEP_KEY = re.compile(
    r"""(?m)(?:^|[{,])[ \t\[]*+(?:(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+\.[ \t]*+){30}"""
)


def check_version(version: object, name: object) -> None:
    if not isinstance(version, int) or version < 1:
        raise InputError(f"{name}: needs `format_version = {FORMAT_VERSION}` at the top.")
    require(
        version <= FORMAT_VERSION,
        f"{name}: has format version {version}, from a newer jaxassess than this, which reads up to "
        f"{FORMAT_VERSION}. Upgrade jaxassess.",
    )


def version_in(path: Path) -> int:
    """The format version of a JSON file; today's if the file is absent or does not say."""
    try:
        return int(json.loads(path.read_text(encoding="utf-8"))["format_version"])
    except (OSError, ValueError, KeyError, TypeError):
        return FORMAT_VERSION


def _depth(data: object) -> int:
    depth, level = 0, [data]
    while level := [each for each in level if isinstance(each, dict | list)]:
        level = [item for each in level for item in (each.values() if isinstance(each, dict) else each)]
        depth += 1
    return depth


def read_model(path: Path, expected: type | tuple[type, ...] = Model) -> Any:
    """The checked model in a TOML file."""
    text = decode_text(read_bytes(path), path)
    if deep := _DEEP_KEY.search(text):
        line = text.count("\n", 0, deep.start()) + 1
        raise InputError(f"{path}, line {line}: a key has over 30 parts, which no model needs. Correct it.")
    try:
        data = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f"{path}: is not valid TOML: {error}. Text needs plain quotes, and decimals a point."
        ) from None
    check_version(version := data.pop("format_version", None), path)
    data.setdefault("type", "age_structured_model")
    findings = Findings()
    with findings.collecting(path.name):
        require(_depth(data) <= 60, "its tables are nested over 60 deep, which no model needs. Correct it.")
        model = migrated(decode(data, expected, path.parent), version, whole=False)
        model.check()
    findings.raise_problems()
    return model


def _labels_like_numbers(table: Records) -> list[str]:
    return [
        name
        for name, cells in table.columns.items()
        if cells.dtype.kind == "U" and any(cells) and all(map(looks_numeric, set(cells.tolist()) - {""}))
    ]


def write_model(model: Component, folder: Path) -> Path:
    """Write model.toml and a CSV file for each table. The model file goes last."""
    tables: dict[str, Records] = {}

    with_others = {path for path, _, field in leaves(model) if field.schema and field.schema.keep_others}

    def to_file(table: Records, path: str) -> object:
        stem = re.sub(
            r"\W+", "_", path.removeprefix("observations.").removesuffix(".data"), flags=re.ASCII
        ).lower()
        while f"{stem}.csv" in tables:
            stem += "_"
        tables[f"{stem}.csv"] = table
        labels = _labels_like_numbers(table) if path in with_others else []
        return {"file": f"{stem}.csv", "labels": labels} if labels else f"{stem}.csv"

    brief = encode(model, to_file, brief=True, labelled=paths_of_own_labels(model))
    data = cast(dict[str, object], shortened(model, brief))
    text = toml_text({"format_version": FORMAT_VERSION, **data}, last=("observations", "penalties", "advice"))
    for name, table in tables.items():
        write_csv(table.to_frame(), folder / name)
    with atomic(folder / "model.toml") as temporary:
        temporary.write_text(text, encoding="utf-8")
    return folder / "model.toml"
