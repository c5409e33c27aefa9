"""What the generator covers. Nothing here is compiled."""

import ast
import importlib
import inspect
import pkgutil
from pathlib import Path

import numpy as np
import pytest

import jaxassess as ja
from jaxassess.formats.casal2 import components as casal2_components
from jaxassess.formats.ss3 import components as ss3_components
from jaxassess.parameters import Component
from jaxassess.storage import dump_model

from .coverage import CI_SEEDS, PAIRS, covered_by
from .make import recipe_for
from .options import OPTIONS, draw
from .recipes import Part, build, nodes

NOT_IN_A_STOCK_MODEL = {
    "a state-space model's, which tests/formats/sam mixes against plain loops of its own": (
        "StateSpaceModel FishingWalk RecruitmentProcess CatchAtAge SurveyAtAge AggregateIndex SamSds "
        "SamSeparableFishing"
    ),
    "a base, which has no objective": "Population",
    "fits records of fish or hauls, and has no stock": (
        "CPUEModel Predictor RandomLevels GrowthModel ConditionalGrowthModel LengthWeightModel MaturityModel "
        "SmoothMaturityModel SheddingModel EmigrationModel ModelRecords"
    ),
    "assesses one season or year, and cannot be projected": "DepletionModel DailyCatch ChapmanEstimator",
    "made by the model itself, from a catch_sd or a Varying, both of which are generated": "FittedCatches _Timed",
    "made by an import, and compared with a plain Casal2 in tests/formats": " ".join(
        name for name, kind in vars(casal2_components).items() if inspect.isclass(kind)
    ),
    "made by an import, and compared with Stock Synthesis in tests/validation": " ".join(
        name for name, kind in vars(ss3_components).items() if inspect.isclass(kind)
    ),
    "manages a model, as the properties do": "RampRule PerfectInformation Refit",
    "manages a model by its own assumptions, so has no equal to compare with": "CPUERule TagRule",
}
SEEDS = range(100)  # Those that the command runs by default.


@pytest.fixture(scope="module")
def recipes():
    return [recipe_for(draw(seed), seed) for seed in SEEDS]


def concrete_components():
    found = set()
    for module in pkgutil.walk_packages(ja.__path__, "jaxassess."):
        if not module.name.endswith("__main__"):
            for kind in vars(importlib.import_module(module.name)).values():
                own = inspect.isclass(kind) and issubclass(kind, Component) and kind.__module__ == module.name
                if own and kind is not Component and not inspect.isabstract(kind):
                    found.add(kind.__name__)
    return found


@pytest.mark.thorough
def test_every_component_class_is_generated_or_has_a_reason_not_to_be(recipes):
    generated = {part.kind for recipe in recipes for part in nodes(recipe, Part)}
    excused = set(" ".join(NOT_IN_A_STOCK_MODEL.values()).split())
    assert not generated & excused
    assert generated | excused == concrete_components()


@pytest.mark.thorough
def test_every_generated_model_is_valid(recipes):
    for recipe in recipes:
        assert "scale" in set(build(recipe).parameters["name"])


def test_the_default_seeds_draw_every_value_of_every_option():
    drawn = {pair for seed in SEEDS for pair in vars(draw(seed)).items()}
    assert not {(name, value) for name, option in OPTIONS.items() for value in option.values.split()} - drawn


def test_the_seeds_of_ci_cover_each_pair_of_options_that_interact():
    for feature in {feature for pair in PAIRS for feature in pair}:
        name, *values = feature.split()
        assert set(values) <= set(OPTIONS[name].values.split()), feature
    covered = np.any([covered_by(seed) for seed in CI_SEEDS], 0)
    missing = [pair for pair, found in zip(PAIRS, covered, strict=True) if not found]
    assert not missing, "run `python -m tests.generated.coverage` for new seeds"


@pytest.mark.thorough
def test_a_seed_gives_the_same_model_each_time(recipes):
    assert dump_model(build(recipe_for(draw(3), 3))) == dump_model(build(recipes[3]))


@pytest.mark.parametrize("path", sorted(Path(__file__).parent.glob("plain/*.py")), ids=lambda path: path.stem)
def test_the_plain_loop_imports_nothing_of_the_engine(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            names = [getattr(node, "module", None) or "", *(alias.name for alias in node.names)]
            assert not any(name.startswith(("jax", "numpyro")) or name == "build" for name in names)
