"""Seeds, workers, clusters and warnings."""

import os
import re
import signal
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytensor
import pytest

import quantilezoo as qz
from quantilezoo._sampling import assemble, parallel


@pytest.fixture(scope="module")
def model(anes):
    return qz.OrdinalQuantile("selfLR ~ age + educ", anes.head(300), quantile=[0.25, 0.5])


@pytest.fixture(scope="module")
def local(model, run):
    return run(model).idata.posterior


@pytest.mark.both_stacks
@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_cores_do_not_change_the_draws(method, model, local, run, monkeypatch):
    if method == "fork" and sys.platform != "linux":
        pytest.skip("workers are forked only on Linux")
    monkeypatch.setattr(parallel, "START_METHOD", method)
    assert run(model, cores=2).idata.posterior.equals(local)


@pytest.mark.both_stacks
def test_nuts_draws_do_not_depend_on_cores(engel, run):
    model = qz.LinearQuantile("foodexp ~ income", engel)
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        one, two = (run(model, 10, 10, sampler="nuts", cores=cores).idata for cores in (1, 2))
    assert one.posterior.equals(two.posterior)
    assert {"diverging", "energy", "lp"} <= set(one.sample_stats)


def test_no_two_chains_are_alike(model, local, run):
    values = local["beta"].isel(term=0).stack(run=["chain", "tau"]).values.T
    assert abs(np.corrcoef(values) - np.eye(4)).max() < 0.25
    assert not run(model, random_seed=2).idata.posterior.equals(local)


def test_chains_start_dispersed(model, local, run):
    from quantilezoo._sampling.target import Posterior

    posterior, rng = Posterior(model._regressions[0]), np.random.default_rng(0)
    starts = np.array([posterior.dispersed(rng, chain)["beta"] for chain in range(60)])
    assert (starts.std(axis=0) > 1.4 * local["beta"].isel(tau=0).std(["chain", "draw"])).all()


def test_a_quantile_draws_the_same_alone(anes, local, run):
    alone = run(qz.OrdinalQuantile("selfLR ~ age + educ", anes.head(300)))
    np.testing.assert_array_equal(alone.idata.posterior["beta"], local["beta"].sel(tau=0.5))


def test_threads_give_the_local_draws(model, local, run):
    with ThreadPoolExecutor(2) as pool:
        assert run(model, executor=pool).idata.posterior.equals(local)


@pytest.mark.slow
def test_a_dask_worker_may_die(model, run):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        processes, killed = client.run(os.getpid), []

        def kill_a_busy_worker():
            deadline = time.monotonic() + 60
            while not killed and time.monotonic() < deadline:
                for address in [a for a, tasks in client.processing().items() if tasks][:1]:
                    os.kill(processes[address], signal.SIGKILL)
                    killed.append(address)
                time.sleep(0.02)

        killer = threading.Thread(target=kill_a_busy_worker)
        killer.start()
        remote = run(model, 3000, executor=client)
        killer.join()
    assert killed
    assert remote.idata.posterior.equals(run(model, 3000).idata.posterior)


def test_there_is_one_bar_on_standard_error(model, run, capsys):
    run(model, 50, 50, cores=2, progressbar=True)
    captured = capsys.readouterr()
    assert captured.out == "" and captured.err.count("\n") == 1
    assert re.search(r"Sampling 4 chains \[#+\] 100%.*\n", captured.err)


def test_a_poor_run_says_what_to_do(model):
    with pytest.warns(qz.ConvergenceWarning, match=r"R-hat is.*effective sample.*draws=.*'auto'"):
        model.fit(40, 0, sampler="gibbs", cores=1, random_seed=1, progressbar=False)


@pytest.mark.filterwarnings("error::quantilezoo.ConvergenceWarning")
def test_a_default_run_is_quiet(model):
    fit = model.fit(cores=1, random_seed=1, progressbar=False)
    assert fit.idata.posterior.sizes["draw"] == 1000
    assert fit.summary(robust=False)["r_hat"].max() <= 1.01


def test_latent_variables_are_kept_only_on_request(mroz, run):
    model = qz.TobitQuantile("hours ~ educ", mroz, error="al")
    assert set(run(model, 20, 20).idata.posterior) == {"beta", "sigma"}
    posterior = run(model, 20, 200, keep_latent=True).idata.posterior
    assert posterior["weights"].shape == (2, 20, 753) and (posterior["latent"] <= 0).all()
    assert (posterior["weights"].diff("draw") != 0).all()
    with pytest.raises(MemoryError, match=r"would take [\d,.]+ GB.*keep_latent"):
        model.fit(10**9, keep_latent=True)


@pytest.mark.parametrize(
    "bad",
    [
        {"draws": 0},
        {"tune": -1},
        {"chains": 1.5},
        {"cores": 0},
        {"sampler": "metropolis"},
        {"random_seed": -1},
    ],
)
def test_bad_options_are_named(model, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        model.fit(**bad)


def test_chains_whose_statistics_differ_in_type_are_joined():
    """One chain counts its leaps, and another took none and has NaN."""
    r = qz.Probit("inlf ~ educ", qz.datasets.load("mroz"))._regressions[0]
    chains = [{"leaps": np.array([3, 4])}, {"leaps": np.full(2, np.nan)}]
    found = assemble._dataset([chains], [], r)["leaps"]
    np.testing.assert_array_equal(found, [[3, 4], [np.nan, np.nan]])
