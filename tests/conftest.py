import os
import tempfile

# Tests leave the user's compilation cache alone. Workers and subprocesses inherit this one.
if "JAXASSESS_CACHE" not in os.environ:
    _cache = tempfile.TemporaryDirectory(prefix="jaxassess-tests-")
    os.environ["JAXASSESS_CACHE"] = _cache.name
os.environ["MPLBACKEND"] = "Agg"

from tests.shapes import check_shapes

check_shapes()

import jax
import pytest
from hypothesis import settings

import jaxassess as ja
from tests import stocks
from tests.compilation import compile_quickly

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_configure(config):
    """The quick tests spend their time compiling. The slow ones compile as a user's program does."""
    if config.option.markexpr in ("not slow and not thorough and not outside", "not slow", "thorough"):
        compile_quickly()


@pytest.fixture(scope="session")
def simple_fit():
    return ja.fit(stocks.simple())


@pytest.fixture(scope="session")
def spatial_fit():
    return ja.fit(stocks.spatial())


@pytest.fixture(scope="session")
def macquarie_fit():
    return ja.fit(ja.load("macquarie"))


@pytest.fixture(scope="session")
def production_fit():
    return ja.fit(stocks.production())


@pytest.fixture(scope="session")
def production_posterior(production_fit):
    return ja.sample(production_fit, effective_size=400, progress=False)


_compilations = []
jax.monitoring.register_event_duration_secs_listener(
    lambda event, duration, **_: _compilations.append(event) if "jaxpr_to_mlir" in event else None
)


@pytest.fixture
def compilations():
    """A function that counts everything JAX has lowered so far, whether or not the disk cache had it."""
    return lambda: len(_compilations)
