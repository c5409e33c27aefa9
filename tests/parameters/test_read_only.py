"""Models cannot be edited in place, and users' components keep their values wherever they go."""

import copy
import pickle
import subprocess
import sys
import textwrap
import types
from typing import Any, NamedTuple

import equinox as eqx
import jax
import numpy as np
import pytest
from numpyro import distributions as dist

import jaxassess as ja
from jaxassess.model.compiled.outside_values import outside_values
from tests.stocks import ROOT, population, simple, spatial_population

EDITS = {
    "set": lambda model: model.fleets.__setitem__("line", None),
    "delete": lambda model: model.fleets.pop("line"),
    "update": lambda model: model.observations.update(new=None),
    "nested": lambda model: model.movement.rates["west"].clear(),
    "column": lambda model: model.catch.columns.__setitem__("catch_t", 0),
    "cell": lambda model: model.catch["catch_t"].fill(0),
    "array": lambda model: model.natural_mortality.fill(1),
    "estimate": lambda model: model.recruitment.r0.upper.fill(1),
    "filled": lambda model: model.at().recruitment.r0.fill(1),
    "field": lambda model: setattr(model, "max_age", 5),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize(
    "copied", [lambda x: x, copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x, 4))]
)
def test_neither_a_model_nor_its_copies_can_be_edited(edit, copied):
    model = spatial_population(natural_mortality=np.full(11, 0.2)).set({"recruitment.r0": ja.Estimate(1e6)})
    with pytest.raises((TypeError, ValueError, AttributeError), match=r"in place|read-only|cannot assign"):
        EDITS[edit](copied(model))


def test_read_only_dicts_still_serve_as_dicts():
    fleets, order = spatial_population().fleets, ["trawl", "line", "pot", "net"]
    assert isinstance(fleets, dict)
    assert list(jax.tree.map(lambda x: x, fleets)) == list(pickle.loads(pickle.dumps(fleets))) == order
    for editable in (fleets.copy(), dict(fleets), fleets | {}, {} | fleets, copy.deepcopy(fleets)):
        del editable["line"]
        assert list(editable) == ["trawl", "pot", "net"]
    assert list(fleets) == order


class Untyped(ja.Curve):
    p: Any

    def shape(self, x):
        return jax.nn.sigmoid((x - self.p[1]) / self.p[0])


class Listed(Untyped):
    p: list[ja.Real]


class Tupled(Untyped):
    p: tuple[ja.Real, ...]


class Named(NamedTuple):
    width: Any
    middle: Any


def test_what_was_passed_in_can_be_edited_afterwards_without_effect():
    numbers, means = np.array([0.5, 4.0]), np.full(13, 0.1)
    parts = {1: numbers[1:], 0: 0.5}
    prior = dist.Normal(means, 0.3)
    model = simple().set({"maturity": Untyped(parts, by="age"), "deviation": ja.Estimate(0.0, prior=prior)})
    numbers[:], means[:], parts[0] = 9, 9, 9
    assert model.maturity(4.5) == pytest.approx(1 / (1 + np.exp(-1)))
    np.testing.assert_array_equal(model.recruitment.deviations.values.prior.loc, 0.1)


@pytest.mark.parametrize(
    "curve",
    [
        lambda width, middle: Untyped({1: middle, 0: width}, by="age"),
        lambda width, middle: Untyped([width, middle], by="age"),
        lambda width, middle: Untyped(Named(width, middle), by="age"),
        lambda width, middle: Listed([width, middle], by="age"),
        lambda width, middle: Tupled((width, middle), by="age"),
    ],
)
def test_estimates_in_any_container_get_their_own_values(curve):
    model = population(maturity=curve(ja.Estimate(0.5, name="width"), ja.Estimate(4.0, name="middle")))
    assert model.at({"middle": 5.0}).maturity(6.0) == pytest.approx(1 / (1 + np.exp(-2)))
    assert model.set({"width": 2.0}).at().maturity(6.0) == pytest.approx(1 / (1 + np.exp(-1)))


@pytest.mark.parametrize("kind", [Untyped, Listed])
def test_estimates_in_containers_are_saved(kind, tmp_path):
    model = population(maturity=kind([ja.Estimate(0.5, 0.1, 2), ja.Estimate(4.0)], by="age"))
    assert ja.load(ja.save_model(model, tmp_path)).parameters.equals(model.parameters)


def test_an_estimate_that_cannot_be_found_is_refused():
    class Box(eqx.Module):
        content: Any

    with pytest.raises(ja.InputError, match=r"maturity\.p\.content: lies in a container"):
        population(maturity=Untyped(Box(ja.Estimate(1.0)), by="age")).check()


SCRIPT = """
    from __future__ import annotations
    from dataclasses import KW_ONLY
    import sys, cloudpickle, jax.numpy as jnp, numpy as np, jaxassess as ja
    from numpyro import distributions as dist
    from tests.stocks import population

    class Gompertz(ja.Curve):
        middle: ja.Positive
        def shape(self, x):
            return jnp.exp(-jnp.exp(self.middle - x))

    class Steeper(Gompertz):
        _: KW_ONLY
        power: int = 2
        def shape(self, x):
            return super().shape(x) ** sum(1 for _ in range(self.power))

    class Straight(ja.Growth):
        slope: ja.Positive
        def length(self, age):
            return self.slope * jnp.asarray(age)
        def increment(self, length):
            return jnp.full_like(length, self.slope)

    class Eggs(ja.Observation):
        years: tuple[int, ...]
        sd: ja.Positive = 0.2
        def prepare(self, context):
            years = np.array(self.years)
            return ja.Samples(observed=np.full(len(years), 4e3), year=years, at=years - 2000)
        def distribution(self, samples, trajectory):
            return dist.LogNormal(jnp.log(trajectory.ssb.sum(1)[samples["at"]]), self.sd)

    model = population(
        maturity=Steeper(ja.Estimate(4.0), by="age", power=3),
        growth=Straight(9.0),
        observations={"eggs": Eggs((2005, 2010))},
    )
    cloudpickle.loads(cloudpickle.dumps(model))  # Here this must leave the classes as they were.
    model = ja.load(ja.save_model(model, sys.argv[1] + "/model"))
    open(sys.argv[1] + "/sent", "wb").write(cloudpickle.dumps((model, float(model.objective({"maturity.middle": 5})))))
"""


@pytest.mark.thorough
def test_components_defined_in_a_script_work_in_another_process(tmp_path, monkeypatch):
    subprocess.run([sys.executable, "-c", textwrap.dedent(SCRIPT), tmp_path], check=True, cwd=ROOT)
    monkeypatch.setattr("jaxassess.parameters.component.REGISTRY", {})
    model, objective = pickle.loads((tmp_path / "sent").read_bytes())
    assert model.objective({"maturity.middle": 5}) == pytest.approx(objective, rel=1e-12)
    assert model.set({"maturity.middle": 5.0}).objective() == pytest.approx(objective, rel=1e-12)
    assert model.maturity._replace(middle=4.0)(4.0) == pytest.approx(np.exp(-3))


@pytest.mark.slow
def test_a_study_with_a_local_class_runs_on_dask():
    distributed = pytest.importorskip("distributed")

    class Ramp(ja.Curve):
        top: ja.Positive

        def shape(self, x):
            return (x / self.top).clip(0, 1)

    model = simple().set({"maturity": Ramp(6.0, by="age")})
    place = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **place) as cluster,
        distributed.Client(cluster) as client,
    ):
        remote = ja.simulation_study(model, replicates=2, client=client, progress=False)
    local = ja.simulation_study(model, replicates=2, progress=False)
    np.testing.assert_allclose(remote.table["estimate"], local.table["estimate"], rtol=1e-6)


def test_a_new_model_has_the_outside_values_that_its_components_read_now():
    settings = {}

    class Steep(ja.Curve):
        middle: ja.Positive

        def shape(self, x):
            return jax.nn.sigmoid((x - self.middle) * settings["slope"])

    for settings["slope"] in (1.0, 4.0):
        own, built_in = (
            population(fleets={"line": ja.Fleet(curve)}).outputs()["depletion"]
            for curve in (Steep(4.0, by="age"), ja.Logistic(4.0, np.log(19) / settings["slope"], by="age"))
        )
        np.testing.assert_allclose(own, built_in)


ROUTES = {
    "a module": "import settings; settings.slope = SLOPE; slope = lambda: settings.slope",
    "an import": "import settings; settings.slope = SLOPE\ndef slope():\n import settings; return settings.slope",
    "a static method": "class Kit:\n @staticmethod\n def slope(): return SLOPE\nslope = lambda: Kit.slope()",
    "a default": "slope = lambda value=SLOPE: value",
    "a partial": "import functools; slope = functools.partial(lambda value: value, SLOPE)",
    "a class, by an instance": "class Kit: value = SLOPE\nkit = Kit(); slope = lambda: kit.value",
    "a private attribute": "class Kit: pass\nkit = Kit(); kit._value = SLOPE; slope = lambda: kit._value",
    "a library's object": "import numpy; line = numpy.poly1d([SLOPE]); slope = lambda: line(0)",
    "a namespace": "import types; kit = types.SimpleNamespace(value=SLOPE); slope = lambda: kit.value",
}


@pytest.mark.parametrize("route", ROUTES)
def test_an_outside_value_is_found_however_it_is_reached(route, monkeypatch):
    monkeypatch.setitem(sys.modules, "settings", types.ModuleType("settings"))
    notebook = {"__name__": "notebook"}

    class Reaching(ja.Curve):
        def shape(self, x):
            return jax.nn.sigmoid(x * slope())

    model, digests = population(fleets={"line": ja.Fleet(Reaching(by="age"))}), []
    for notebook["SLOPE"] in (1.0, 4.0, 1.0):
        exec(ROUTES[route], notebook)
        slope = notebook["slope"]
        digests.append(outside_values(model))
    assert digests[0] == digests[2] != digests[1]


def test_a_list_field_stays_a_list_and_a_table_cannot_be_reassigned():
    class Listed(ja.Curve):
        values: list[ja.Real]

        def shape(self, x):
            return 0 * x + self.values[0]

    assert Listed([0.5]).values + [1.0] == [0.5, 1.0]  # noqa: RUF005
    with pytest.raises(TypeError, match="in place"):
        population().catch.columns = {}
