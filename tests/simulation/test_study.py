import os
import signal
import subprocess
import sys
import threading
import time

import jax
import numpy as np
import pandas as pd
import pytest
from numpyro import distributions as dist

import jaxassess as ja
from jaxassess.simulation.design import with_design
from tests.stocks import ROOT, production, simple, spatial

QUIET = {"progress": False}


@pytest.fixture(scope="module")
def local():
    return ja.simulation_study(production(), replicates=300, seed=4, **QUIET)


@pytest.mark.thorough
def test_a_self_test_is_unbiased_with_nominal_coverage(local):
    summary = local.summary().set_index("name").loc["msy"]
    rows = local.table.query("name == 'msy'")
    assert summary["converged"] == 1
    assert abs(summary["median_bias"]) < 0.01
    assert 0.91 < summary["coverage"] < 0.98
    assert summary["rmse"] == pytest.approx(np.sqrt(np.mean((rows["estimate"] / 120 - 1) ** 2)))


def test_a_replicate_depends_on_the_seed_and_its_index_alone(local, compilations):
    before = compilations()
    few = ja.simulation_study(production(), replicates=3, seed=4, **QUIET).table
    assert compilations() == before
    pd.testing.assert_frame_equal(few, local.table.query("replicate < 3"), check_exact=True)
    pd.testing.assert_frame_equal(
        ja.simulation_study(production(), replicates=3, seed=4, batched=True, **QUIET).table, few, rtol=1e-4
    )


@pytest.mark.thorough
def test_estimators_may_be_wrong_see_less_or_fail(simple_fit):
    blind = simple().set({"observations.cpue.weight": 0, "observations.ages.weight": 0})
    estimators = {
        "right": simple(),
        "low M": simple().set({"natural_mortality": 0.15}),
        "short": simple().until(2010),
        "blind": blind,
    }
    study = ja.simulation_study(simple_fit, estimators, 12, **QUIET)
    summary = study.summary().query("name == 'depletion'").set_index("estimator")
    assert summary.loc["low M", "median_bias"] < summary.loc["right", "median_bias"] - 0.1
    assert summary.loc["short", "year"] == 2010
    assert summary.loc["blind", "converged"] == 0
    assert "12 of 48 fits failed" in repr(study)
    assert study.table.query("name == 'ssb' and year == 2015")["true"].nunique() == 12
    fixed = ja.simulation_study(
        simple_fit, replicates=2, process_error=False, quantities=["ssb", "a50"], **QUIET
    ).table
    np.testing.assert_allclose(
        fixed.query("replicate == 1")["true"], [*simple_fit.outputs["ssb"], simple_fit.values["a50"]]
    )


def test_a_posterior_gives_each_replicate_its_own_truth(production_posterior):
    truths = ja.simulation_study(production_posterior, replicates=5, **QUIET).table.query("name == 'msy'")[
        "true"
    ]
    assert truths.nunique() == 5
    assert all(np.isclose(production_posterior.draws["msy"], truth, rtol=1e-12).any() for truth in truths)


def test_the_sampling_design_can_change():
    model = with_design(
        spatial(), {"tags": {"per_tonne": 2}, "ages": {"per_year": 333}, "lengths": {"scale": 0.5}}
    ).simulate()
    tables = {name: each._tables() for name, each in model.observations.items()}
    assert set(tables["tags"]["releases"].to_frame().groupby("year")["count"].sum()) == {560}
    assert set(tables["ages"]["data"].to_frame().groupby("year")["count"].sum()) == {333}
    assert set(tables["lengths"]["data"]["sample_size"]) == {75}


@pytest.mark.slow
def test_a_killed_study_resumes_with_nothing_lost_or_repeated(tmp_path, local):
    script = (
        "import jaxassess as ja; from tests.stocks import production; ja.simulation_study(production(), "
        f"replicates=10**5, seed=4, folder={str(tmp_path)!r})"
    )
    with subprocess.Popen([sys.executable, "-c", script], cwd=ROOT) as process:
        while len(list(tmp_path.glob("replicate_*.json"))) < 20 and process.poll() is None:
            time.sleep(0.01)
        process.kill()
    done = {path: path.stat().st_mtime_ns for path in tmp_path.glob("replicate_*.json")}
    assert 20 <= len(done) < 300
    resumed = ja.simulation_study(production(), replicates=300, seed=4, folder=tmp_path, **QUIET)
    pd.testing.assert_frame_equal(resumed.table, local.table, check_exact=True)
    assert all(path.stat().st_mtime_ns == written for path, written in done.items())
    with pytest.raises(ja.InputError, match="different operating model and estimators"):
        ja.simulation_study(
            production().set({"observations.cpue.weight": 2}), replicates=300, seed=4, folder=tmp_path
        )


@pytest.mark.slow
def test_dask_gives_the_local_results_even_when_a_worker_is_killed(tmp_path, local):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "scheduler_port": 0,
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim, killed = next(iter(client.run(os.getpid).values())), []

        def kill_midway():
            deadline = time.monotonic() + 120
            while len(list(tmp_path.glob("replicate_*.json"))) < 10 and time.monotonic() < deadline:
                time.sleep(0.005)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            killed.append(len(list(tmp_path.glob("replicate_*.json"))))

        (killer := threading.Thread(target=kill_midway)).start()
        study = ja.simulation_study(
            production(), replicates=300, seed=4, folder=tmp_path, client=cluster.scheduler_address, **QUIET
        )
        killer.join()
    assert killed[0] < 300
    pd.testing.assert_frame_equal(study.table, local.table, check_exact=True)


def _calls_to_the_device(folder, **settings):
    def study():
        return ja.simulation_study(simple(), **settings, **QUIET)

    study()
    options = jax.profiler.ProfileOptions()
    options.python_tracer_level = 0
    with jax.profiler.trace(folder, profiler_options=options):
        assert study().fits["converged"].all()
    planes = jax.profiler.ProfileData.from_file(str(next(folder.rglob("*.xplane.pb")))).planes
    return sum(
        event.name.startswith("PjitFunction")
        for plane in planes
        for line in plane.lines
        for event in line.events
    )


@pytest.mark.thorough
def test_a_batchs_calls_from_the_host_do_not_grow_with_its_size(tmp_path):
    few, many = (_calls_to_the_device(tmp_path / str(each), replicates=each, batched=True) for each in (2, 8))
    assert 0 < many <= few < _calls_to_the_device(tmp_path / "alone", replicates=1, batched=False)


@pytest.mark.thorough
def test_a_dask_worker_chooses_batches_by_its_own_device():
    distributed = pytest.importorskip("distributed")

    def pretend_to_have_a_gpu():
        jax.default_backend = lambda: "gpu"

    def batch_sizes():
        from jaxassess.model.compiled.program import _PROGRAMS

        keys = [key for program in _PROGRAMS.values() for key in program._compiled]
        return [key[2][0][0][0] for key in keys if key[0] == "batched search"]

    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        with_gpu, without = client.run(os.getpid)
        client.run(pretend_to_have_a_gpu, workers=[with_gpu])
        mixed = ja.simulation_study(production(), replicates=1200, seed=4, client=client, **QUIET)
        assert client.run(batch_sizes) == {with_gpu: [200], without: []}
    local = ja.simulation_study(production(), replicates=5, seed=4, **QUIET)
    pd.testing.assert_frame_equal(mixed.table.query("replicate < 5"), local.table, rtol=1e-4)


@pytest.mark.thorough
@pytest.mark.parametrize(("batched", "uses_key"), [(False, True), (True, True), (True, False)])
def test_a_prior_may_draw_process_error_with_numpy(batched, uses_key):
    own = np.random.default_rng(0)

    class Mine(dist.Gamma):
        def sample(self, key, sample_shape=()):
            random = np.random.default_rng(np.asarray(jax.random.key_data(key))) if uses_key else own
            return random.gamma(6, 1 / 6, sample_shape)

    strengths = ja.Estimate(np.ones(13), 0.01, 20, name="strength", prior=Mine(6.0, 6.0))
    model = simple().set({"recruitment.deviations": ja.YearClassStrengths(2001, 2013, strengths)})
    study = ja.simulation_study(model, replicates=2, quantities=["strength[2005]"], batched=batched, **QUIET)
    assert study.fits["converged"].all()
    assert study.table["true"].nunique() == 2


@pytest.mark.thorough
def test_a_batch_has_the_hosts_standard_errors_at_a_sharp_cap():
    cap = 0.109325  # Just below the greatest harvest rate of the truth.
    model = simple().set({"fishing": ja.HarvestRates(threshold=cap * (1 - 1e-4), ceiling=cap, penalty=1e6)})
    alone, batched = (
        ja.simulation_study(model, replicates=12, batched=each, process_error=False, **QUIET)
        for each in (False, True)
    )
    assert alone.fits["converged"].all() and batched.fits["converged"].all()
    errors = [each.table.query("name == 'ssb0'")["standard_error"] for each in (batched, alone)]
    np.testing.assert_allclose(*errors, rtol=0.01)


_SCRIPT = """
import sys, distributed, jax.numpy as jnp, jaxassess as ja
from tests.stocks import grid, population

POWER = 3.0

class Weibull(ja.Curve):
    at: ja.Positive

    def shape(self, x):
        return 1 - jnp.exp(-((x / self.at) ** POWER))

def study(replicates, **options):
    model = population(
        last_year=2006,
        max_age=6,
        fleets={"line": ja.Fleet(Weibull(ja.Estimate(3.0), by="age"))},
        catch=grid(year=range(2001, 2007), fleet="line", catch_t=300.0),
        observations={"ages": ja.AgeCompositions(grid(year=[2004, 2005], age=[2, 3, 4, 5], count=50))},
    )
    ja.simulation_study(model, None, replicates, folder=sys.argv[1], progress=False, **options)

in_threads = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1", "scheduler_port": 0}
with distributed.LocalCluster(n_workers=1, dashboard_address=None, **in_threads) as cluster:
    study(2, client=distributed.Client(cluster))
study(3)
POWER = 1.0
print(float(Weibull(3.0)(1.0)))
study(4)
"""


@pytest.mark.thorough
def test_a_scripts_class_follows_its_variables_after_dask_and_other_values_do_not_resume(tmp_path):
    pytest.importorskip("distributed")
    done = subprocess.run([sys.executable, "-c", _SCRIPT, tmp_path], capture_output=True, text=True, cwd=ROOT)
    assert float(done.stdout) == pytest.approx(1 - np.exp(-1 / 3)), done.stderr
    assert "different code of your own components, so it cannot be resumed" in done.stderr
    assert len(list(tmp_path.glob("replicate_*.json"))) == 3
