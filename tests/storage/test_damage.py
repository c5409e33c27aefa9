"""Damaged files, and inputs that would take more than the machine has."""

import os
import subprocess
import sys

import numpy as np
import pytest

import jaxassess as ja
from jaxassess import _memory
from jaxassess.model.compiled import cache
from jaxassess.simulation.executors import Checkpoints
from tests.stocks import NO_RECAPTURES, grid, population


def test_one_flipped_bit_is_found(production_posterior, tmp_path):
    for result, value in (
        (production_posterior.fit, production_posterior.fit._vector[0]),
        (production_posterior, production_posterior._draws["lp"][0, 0]),
    ):
        result.save(tmp_path / "whole.nc")
        content = (tmp_path / "whole.nc").read_bytes()
        bits = np.float64(value).tobytes()
        assert bits in content
        (tmp_path / "flipped.nc").write_bytes(
            content.replace(bits, bits[:6] + bytes([bits[6] ^ 16, bits[7]]))
        )
        with pytest.raises(ja.InputError, match="checksum"):
            ja.load_result(tmp_path / "flipped.nc")


def test_any_flipped_bit_is_found_before_hdf5_reads_it_and_so_is_an_edit(production_fit, tmp_path):
    production_fit.save(path := tmp_path / "fit.nc")
    whole = path.read_bytes()
    for place in range(0, len(whole) - 48, len(whole) // 50):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 8]) + whole[place + 1 :])
        with pytest.raises(ja.InputError, match="checksum"):
            ja.load_result(path)
    bits = production_fit._vector[0].tobytes()
    path.write_bytes(whole[:-48].replace(bits, bytes(8)))
    with pytest.raises(ja.InputError, match="checksum"):
        ja.load_result(path)


def test_a_damaged_replicate_is_run_again(tmp_path):
    kept = Checkpoints(tmp_path, {}, np.ones((1, 1)))
    kept.store(0, {"true": [1255.58, np.nan]})
    assert kept.load(0) == {"true": [1255.58, None]}
    path = tmp_path / "replicate_000000.json"
    path.write_text(path.read_text().replace("1255.58", "9255.58"))
    assert kept.load(0) is None


def test_a_damaged_cache_entry_is_replaced(tmp_path):
    script = """
import pathlib, sys, jax, jaxassess
def compile_again():
    jax.clear_caches()
    jax.jit(lambda x: x + 1)(1.0)
    return {path: path.read_bytes() for path in pathlib.Path(sys.argv[1]).glob("*-cache")}
for path, content in compile_again().items():
    path.write_bytes(content[:20])
assert min(map(len, compile_again().values())) > 20
"""
    settings = {"JAXASSESS_CACHE": str(tmp_path), "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0"}
    subprocess.run([sys.executable, "-c", script, tmp_path], env=os.environ | settings, check=True)


def test_the_cache_keeps_its_latest_entries_and_nothing_else_is_touched(tmp_path):
    for age, name in enumerate(("new-cache", "middle-cache", "old-cache", "notes.txt")):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    cache.trim(tmp_path, 250)
    assert {path.name for path in tmp_path.iterdir()} == {"new-cache", "middle-cache", "notes.txt"}


@pytest.mark.parametrize(
    "line", ["a." * 5000 + "b = 1", "[" + "a." * 5000 + "b]", "a = " + "{b.c.d = " * 100 + "1" + "}" * 100]
)
def test_deep_keys_are_refused(tmp_path, line):
    (tmp_path / "model.toml").write_text(f"format_version = 2\n{line}\n")
    with pytest.raises(ja.InputError, match="which no model needs"):
        ja.load(tmp_path)


def test_tags_that_need_too_much_memory_are_refused_with_the_size(monkeypatch):
    monkeypatch.setattr(_memory, "memory_limit", lambda: 4e9)
    areas = tuple("abcdefghij")
    model = population(
        first_year=1816,
        sexes=2,
        areas=areas,
        length_edges=range(151),
        fleets={area: ja.Fleet(ja.Logistic(50, 10), area) for area in areas},
        catch=grid(year=range(1816, 2016), fleet=list(areas), catch_t=1.0),
        observations={
            "tags": ja.BrownieTags(grid(year=1816, area="a", length_cm=50, count=9), NO_RECAPTURES)
        },
    )
    with pytest.raises(ja.InputError, match=r"needs about \d+\.\d GB, and 4.0 GB is allowed. Set max_years"):
        model.check()
