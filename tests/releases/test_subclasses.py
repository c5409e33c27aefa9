"""Users' subclasses of the built-in observations, which read and change what `prepare` returns."""

import contextlib
import dataclasses
import subprocess
import sys

import cloudpickle
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxassess as ja
from jaxassess.model import problem_of
from jaxassess.parameters import Component
from jaxassess.parameters.component import REGISTRY
from jaxassess.parameters.later_options import later_options
from tests.stocks import ROOT, YEARS, grid, population

INDEX = grid(year=YEARS[2:], value=1.0, cv=0.1).assign(value=np.linspace(2, 1, len(YEARS) - 2))
RELEASES = pd.DataFrame({"year": [2003, 2004], "fleet": "line", "count": [500, 400]})
RECAPTURES = pd.DataFrame({"release_year": [2003, 2004], "year": [2004, 2006], "count": [30, 12]})
SCANNED = pd.DataFrame({"year": [2004, 2005, 2006], "count": 3e5})


def objective(observation):
    return float(ja.evaluate(population(observations={"own": observation})).objective)


def masked(samples):
    samples.values.setdefault("used", samples["year"] != 2005)
    return samples


def rebuilt(samples):
    return ja.Samples(samples.labels, samples.shown, used=samples["year"] != 2005, **samples.values)


def cut(samples):
    kept = samples["year"] != 2005
    values = {name: each[kept] if np.ndim(each) else each for name, each in samples.values.items()}
    return ja.Samples(**values, held=kept)


@pytest.mark.parametrize("change", [masked, rebuilt, cut])
def test_a_subclass_can_leave_a_sample_out(change):
    class LeavingOut(ja.Index):
        def prepare(self, context):
            return change(super().prepare(context))

    right = objective(ja.Index(INDEX.query("year != 2005"), "line"))
    assert objective(LeavingOut(INDEX, "line")) == pytest.approx(right)


@pytest.mark.parametrize(("kind", "more"), [(ja.RecaptureCounts, ()), (ja.PetersenTags, (SCANNED,))])
def test_a_subclass_can_change_the_releases(kind, more):
    class Halved(kind):
        def prepare(self, context):
            samples = super().prepare(context)
            halved = {"release_total": samples["release_total"] / 2, "selector": np.full(2, -1)}
            return ja.Samples(samples.labels, samples.shown, **samples.values | halved)

    right = objective(kind(RELEASES.drop(columns="fleet").assign(count=[250, 200]), RECAPTURES, *more))
    assert objective(Halved(RELEASES, RECAPTURES, *more)) == pytest.approx(right)


def test_a_trajectory_takes_steps_by_name_and_refuses_unknown_units():
    problem = problem_of(population())
    _, trajectory = problem.inputs.run(problem.parameters.start)
    np.testing.assert_array_equal(trajectory.numbers_at("year", 0.5), trajectory.numbers_at(0, 0.5))
    with pytest.raises(ja.InputError, match="tonnes"):
        trajectory.abundance(np.arange(2), units="tonnes")


def test_a_subclass_keeps_its_own_field_that_a_new_option_is_named_as():
    class Powered(ja.Index):
        power: float = 3.0

    class Parted(ja.AgeCompositions):
        part: str = "otoliths"

    class Scaled(ja.DirichletMultinomial):
        theta: float = 0.1

    ages = grid(year=YEARS[3::4], age=[3, 4, 6], count=20)
    own = {"index": Powered(INDEX, "line"), "ages": Parted(ages, Scaled(3.0))}
    plain = {"index": ja.Index(INDEX, "line"), "ages": ja.AgeCompositions(ages, ja.DirichletMultinomial(3.0))}
    model = population(observations=own)
    assert float(model.objective()) == pytest.approx(float(population(observations=plain).objective()))
    assert sum("That option keeps its default" in note for note in model.check()) == 3


def _with_every_name(base, own):
    """A subclass that has `own` under the name of each option that its base has gained since 1.0.0."""
    names = sorted(later_options(base, version=1))
    assert names
    members = dict.fromkeys(names, own) | {"__module__": __name__}
    annotations = {} if callable(own) else dict.fromkeys(names, type(own))
    return type(base)(f"Own{base.__name__}", (base,), members | {"__annotations__": annotations})


def _stock_of(kind):
    curve, fields = (
        ja.Logistic(3.5, 1.6, by="age"),
        ("growth", "length_weight", "maturity", "natural_mortality"),
    )
    return kind(ja.AgeStructuredModel)(
        **{name: getattr(population(), name) for name in (*fields, "first_year", "last_year", "max_age")},
        areas=("bank", "slope"),
        catch=grid(year=YEARS, fleet=["line"], catch_t=20.0),
        fleets={"line": kind(ja.Fleet)(curve, "bank")},
        fishing=kind(ja.Baranov)(),
        movement=kind(ja.Movement)({"bank": {"slope": 0.1}, "slope": {"bank": 0.05}}),
        recruitment=kind(ja.BevertonHolt)(0.7, r0=ja.Estimate(1e6)),
        observations={
            "index": kind(ja.Index)(INDEX, "line"),
            "tags": kind(ja.RecaptureCounts)(RELEASES, RECAPTURES.assign(area="bank")),
        },
    )


@pytest.mark.parametrize("own", ["text", 0.37, lambda self: "a method"], ids=["text", "number", "method"])
def test_whatever_a_subclass_has_under_a_new_options_name_stays_its_own(own, tmp_path):
    plain, model = _stock_of(lambda base: base), _stock_of(lambda base: _with_every_name(base, own))
    ja.save_model(model, tmp_path / "model")
    for each in (model, ja.load(tmp_path / "model"), model.until(2006)):
        held = [each.groups, each.fleets["line"].rate, each.fishing.log_f, each.movement.ages]
        assert [getattr(one, "__func__", one) for one in held] == [own] * 4
    assert float(model.objective()) == pytest.approx(float(plain.objective()), rel=1e-12)
    assert any("OwnFleet declares `retention`" in note for note in model.check())


def test_a_field_named_as_an_option_keeps_its_place_and_is_still_required():
    class Weighed(ja.AgeStructuredModel):
        vessel: float
        weight_at_age: float
        groups: int = 3

    usual = {
        name: getattr(population(), name)
        for name in ("first_year", "last_year", "max_age", "catch", "fleets")
    }
    usual |= {
        name: getattr(population(), name)
        for name in ("growth", "length_weight", "maturity", "natural_mortality", "recruitment")
    }
    estimates = Weighed(ja.Estimate(1.0), ja.Estimate(2.0), **usual | {"natural_mortality": ja.Estimate(0.2)})
    assert list(estimates.parameters["start"]) == [0.2, 1.0, 2.0]
    model = Weighed(1.0, 2.0, **usual)
    assert (model.vessel, model.weight_at_age, model.groups) == (1.0, 2.0, 3)
    with pytest.raises(TypeError, match="weight_at_age"):
        Weighed(1.0, **usual)


def test_a_mixin_keeps_its_members_wherever_it_is_listed():
    class Economics:
        discard_mortality = 0.3

    class Costs(Component):
        rate: float = dataclasses.field(default=4.0, kw_only=True)

    class Costed(ja.Fleet, Economics, Costs):
        pass

    class Dearer(Costed):
        retention: str = "kept"

    fleet = Dearer(ja.Logistic(3.5, 1.6, by="age"), None, "all", rate=5.0)
    assert (fleet.discard_mortality, fleet.rate, fleet.retention) == (0.3, 5.0, "all")
    np.testing.assert_allclose(
        population(fleets={"line": fleet}).outputs()["ssb"], population().outputs()["ssb"]
    )


def test_an_option_that_needs_a_taken_name_is_refused():
    class Logged(ja.Baranov):
        log_f: bool = True

    with pytest.raises(ja.InputError, match="Logged has its own `log_f`"):
        population(fishing=Logged(catch_sd=0.1))


def test_a_subclass_keeps_the_order_of_its_arguments_and_its_own_attributes():
    class Scaled(ja.Index):
        scale: float = 1.0
        power: float = 1.0
        error = 0.3

        @property
        def ages(self):
            return "its own"

    index = Scaled(INDEX, "line", 2.0, 0.5)
    assert (index.scale, index.power, index.error, index.ages) == (2.0, 0.5, 0.3, "its own")
    assert objective(index) == pytest.approx(objective(ja.Index(INDEX, "line")))


def test_members_named_as_options_are_inherited_as_any_others_are():
    class Priced(ja.Fleet):
        price = classmethod(lambda cls: 1)
        rate = classmethod(lambda cls: cls.price())
        retention = staticmethod(lambda: "first")

    class Dear(Priced):
        price = classmethod(lambda cls: 2)

    class Kept(Priced):
        retention = staticmethod(lambda: "second")

    class Both(Dear, Kept):
        pass

    fleet = Both(ja.Constant())
    assert (fleet.rate(), fleet.retention()) == (2, "second")


@pytest.mark.thorough
def test_a_subclass_sent_to_another_process_keeps_its_order_of_parameters():
    class Noted(ja.AgeStructuredModel):
        weight_at_age: float = 1.0

        def length_at_age(self):
            return "own"

    usual = {
        name: getattr(population(), name)
        for name in ("first_year", "last_year", "max_age", "catch", "growth")
    }
    model = Noted(
        ja.Estimate(2.0),
        **usual
        | {name: getattr(population(), name) for name in ("length_weight", "maturity", "recruitment")},
        natural_mortality=0.2,
        groups={"fast": ja.Group(ja.Estimate(0.4)), "slow": ja.Group()},
        fleets={"line": ja.Fleet(ja.Logistic(ja.Estimate(3.5), 1.6, by="age"))},
    )
    script = "import pickle, sys; m = pickle.load(sys.stdin.buffer); print(*m.parameters['start'], m.length_at_age())"
    printed = subprocess.check_output(
        [sys.executable, "-c", script], input=cloudpickle.dumps(model), cwd=ROOT
    )
    assert printed.split() == [b"0.4", b"3.5", b"2.0", b"own"]


def test_a_class_whose_name_a_later_built_in_has_taken_is_saved_and_opened_as_itself(tmp_path):
    class DoubleExponential(ja.Curve):
        rate: float

        def shape(self, x):
            return 1 - 0.5 ** (self.rate * x)

    path = ja.save_model(population(maturity=DoubleExponential(0.3, by="age")), tmp_path)
    assert type(ja.load(path).maturity) is DoubleExponential
    file = tmp_path / "model.toml"
    assert "own_double_exponential" in file.read_text()
    file.write_text(file.read_text().replace("own_", ""))  # As 1.0.0 wrote it.
    assert type(ja.load(path).maturity) is DoubleExponential


def test_a_file_that_fits_both_a_users_class_and_the_built_in_one_says_which_it_takes(tmp_path):
    class DecliningLogistic(ja.Curve):
        at_50: float

        def shape(self, x):
            return 1 - 0.5 ** (x / self.at_50)

    ja.save_model(population(maturity=DecliningLogistic(3.0, by="age")), tmp_path)
    file = tmp_path / "model.toml"
    file.write_text(file.read_text().replace("own_", ""))
    with pytest.warns(UserWarning, match="is read as the built-in class"), contextlib.suppress(ja.InputError):
        ja.load(tmp_path)
    del REGISTRY["own_declining_logistic"]


@pytest.mark.thorough
def test_a_kind_of_baranov_that_uses_the_time_of_fishing_takes_its_catch():
    class Late(ja.Baranov):
        def outcome(self, mortality, time, pressure):
            survival, exposure = super().outcome((1 - time) * mortality, time, pressure)
            return survival * jnp.exp(-time * mortality), exposure * jnp.exp(-time * mortality)

    model = population(fishing=Late())
    with jax.disable_jit():  # As one would to debug it.
        assert len(problem_of(model).constants)
    np.testing.assert_allclose(model.trajectory().catch[2:, 0], model.catch["catch_t"], rtol=1e-10)
