"""Writes that either finish or leave the earlier file whole."""

import hashlib
import json
import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd

from ..errors import InputError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


@contextmanager
def atomic(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a temporary path, which replaces `path` only if the block finishes."""
    path = Path(path)
    temporary = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield temporary
            with open(temporary, "rb+") as written:
                os.fsync(written.fileno())
            os.replace(temporary, path)
        finally:
            temporary.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{path}: cannot be written ({error.strerror or error}). Check the folder and the free space."
        ) from None


def as_text(value: object) -> object:
    """A label that a spreadsheet will not run as a formula. The table reader takes the quote off again."""
    return "'" + value if isinstance(value, str) and _FORMULA.match(value) else value


def csv_text(table: pd.DataFrame) -> str:
    text = {
        name: table[name].map(as_text) for name in table if not pd.api.types.is_numeric_dtype(table[name])
    }
    return table.assign(**text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: str | os.PathLike[str]) -> None:
    with atomic(path) as temporary:
        temporary.write_text(csv_text(table), encoding="utf-8", newline="")


def _plain(value: object) -> object:
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def json_checksum(data: object) -> str:
    """The same for data, and for what `write_json` and reading give back."""
    return hashlib.sha256(json.dumps(_plain(data), sort_keys=True).encode()).hexdigest()


def write_json(data: object, path: str | os.PathLike[str]) -> None:
    """Strict JSON: what is not finite becomes null."""
    with atomic(path) as temporary:
        temporary.write_text(json.dumps(_plain(data), indent=2) + "\n", encoding="utf-8")
