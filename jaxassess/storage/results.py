"""Saved results: netCDF files that hold their model, data and package versions, and never code."""

import functools
import hashlib
import io
import json
import os
import zlib
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError, require
from ..parameters import Component
from .codec import Stored, encode
from .files import atomic
from .migrations import as_digested
from .model_file import FORMAT_VERSION, check_version

_GROUP = "jaxassess"
_SEAL = b"jaxassess sha256"  # With a digest of the file, after its end as netCDF sees it.
_MISMATCH = "is damaged, since its contents do not match its checksum. Copy it or run it again."
_LARGEST_RECORD = 2**30


@functools.cache
def versions() -> dict[str, str]:
    def version(package: str) -> str:
        try:
            return metadata.version(package)
        except metadata.PackageNotFoundError:
            return "not installed"

    return {package: version(package) for package in ("jaxassess", "jax", "numpyro", "numpy", "scipy")}


def dump_model(model: Component, version: int = FORMAT_VERSION) -> str:
    """A model with its data as one text, the same for equal models, as a format `version` would give it."""
    data = encode(model, lambda table, _: {name: values.tolist() for name, values in table.columns.items()})
    return json.dumps(as_digested(data, version))


def _checksum(kind: str, arrays: Mapping[str, np.ndarray]) -> str:
    """Of all that is read back. It takes the values, since netCDF may store them in another type."""
    digest = hashlib.sha256(kind.encode())
    for name in sorted(arrays):
        values = np.asarray(arrays[name])
        digest.update(f"{name} {values.shape}".encode())
        if values.dtype.kind in "biuf":
            digest.update(np.where(np.isnan(values), np.nan, values).astype("<f8").tobytes())
        else:
            digest.update(json.dumps(values.astype(str).tolist()).encode())
    return digest.hexdigest()


def write_result(
    path: str | os.PathLike[str],
    kind: str,
    record: Mapping[str, object],
    arrays: Mapping[str, np.ndarray],
    **groups: xr.Dataset,
) -> None:
    """Save plain data in `record`, plain `arrays`, and any further groups for other programs to read."""
    packed = zlib.compress(json.dumps(dict(record), default=lambda value: value.tolist()).encode(), 1)
    variables = {**arrays, "record": np.frombuffer(packed, dtype=np.uint8)}
    own = xr.Dataset(
        {
            name: ([f"{name}_{axis}" for axis in range(np.ndim(values))], np.asarray(values))
            for name, values in variables.items()
        }
    )
    draws = {f"posterior/{name}": values.to_numpy() for name, values in groups.get("posterior", {}).items()}
    root = xr.Dataset(
        attrs={
            "format_version": FORMAT_VERSION,
            "kind": kind,
            "versions": json.dumps(versions()),
            "checksum": _checksum(kind, variables | draws),
        }
    )
    # HDF5 crashes the process when a disk fills under it, so it writes to memory.
    content = io.BytesIO()
    xr.DataTree.from_dict({"/": root, _GROUP: own, **groups}).to_netcdf(content, engine="h5netcdf")
    content.seek(0, io.SEEK_END)
    content.write(_SEAL + hashlib.sha256(content.getbuffer()).digest())
    with atomic(path) as temporary:
        temporary.write_bytes(content.getbuffer())


def _check_seal(path: Path) -> None:
    """Damage can make HDF5 hang, so the bytes are checked first. A program that edits the file drops the seal."""
    content = memoryview(path.read_bytes())
    body, seal, digest = content[: -len(_SEAL) - 32], content[-len(_SEAL) - 32 : -32], content[-32:]
    require(seal != _SEAL or hashlib.sha256(body).digest() == digest, f"{path}: {_MISMATCH}")


def read_result(path: str | os.PathLike[str]) -> tuple[str, Stored, dict[str, np.ndarray]]:
    """A saved file's kind, record and arrays."""
    require(Path(path).is_file(), f"{path}: no such file. Check the name and the folder.")
    try:
        _check_seal(Path(path))
        with xr.open_dataset(path, engine="h5netcdf") as root:
            attributes = dict(root.attrs)
        require("kind" in attributes, f"{path}: was not saved by jaxassess.")
        check_version(int(attributes["format_version"]), path)
        with xr.open_dataset(path, engine="h5netcdf", group=_GROUP) as own:
            arrays = {str(name): values.to_numpy() for name, values in own.items()}
        if attributes["kind"] == "posterior":
            with xr.open_dataset(path, engine="h5netcdf", group="posterior") as draws:
                arrays |= {f"posterior/{name}": values.to_numpy() for name, values in draws.items()}
        require(
            "checksum" not in attributes or attributes["checksum"] == _checksum(attributes["kind"], arrays),
            f"{path}: {_MISMATCH}",
        )
        made_with = {
            "versions": json.loads(attributes["versions"]),
            "format_version": int(attributes["format_version"]),
        }
        record = json.loads(zlib.decompressobj().decompress(arrays.pop("record").tobytes(), _LARGEST_RECORD))
    except InputError:
        raise
    except MemoryError:
        raise
    except Exception:  # HDF5 and xarray raise many kinds for a damaged file.
        raise InputError(
            f"{path}: is cut short or damaged, or is not a saved result. Copy it or run it again."
        ) from None
    return attributes["kind"], record | made_with, arrays
