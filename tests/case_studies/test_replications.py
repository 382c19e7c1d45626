"""The grid of Kobayashi's simulations: its data, resuming, and Dask."""

import signal

import numpy as np
import pandas as pd
import pytest

from case_studies import _replications, kobayashi_simulations
from case_studies._replications import SETTINGS, run, simulate, truth
from quantilezoo._sampling import parallel

SMALL = ["--quick", "--settings", "1", "--models", "Tobit", "AL"]
TASKS = kobayashi_simulations.grid(kobayashi_simulations.parse(SMALL))


@pytest.fixture(scope="module")
def uninterrupted(tmp_path_factory):
    return run(TASKS, tmp_path_factory.mktemp("grid") / "whole.jsonl")


@pytest.mark.parametrize("setting", SETTINGS)
def test_each_setting_has_the_stated_censoring_and_quantile(setting):
    data = pd.concat(simulate(setting, replication) for replication in range(50))
    assert 0.2 < (data["y"] == 0).mean() < 0.35
    below = (data["d"] - data["x"] - 1.5 * data["w"] < 0).groupby(data["w"].to_numpy() > 1.2).mean()
    assert below.tolist() == pytest.approx([truth(setting, 0.5)["alpha"]] * 2, abs=0.025)


def test_the_default_grid_is_the_whole_one_replication_by_replication():
    tasks = kobayashi_simulations.grid(kobayashi_simulations.parse([]))
    assert len(set(tasks)) == 6000
    assert {(task.quantile, task.replication) for task in tasks[:30]} == {(0.5, 0)}


def test_a_run_resumes_after_ctrl_c_with_the_same_results(tmp_path, monkeypatch, uninterrupted):
    path, run_chain, chains = tmp_path / "grid.jsonl", parallel.run_chain, []

    def interrupt_the_third_chain(job, report):
        chains.append(job)

        def interrupting(iterations):
            if len(chains) == 3 and iterations > job.tune + 10:
                signal.raise_signal(signal.SIGINT)
            return report(iterations)

        return run_chain(job, interrupting)

    monkeypatch.setattr(parallel, "run_chain", interrupt_the_third_chain)
    with pytest.raises(KeyboardInterrupt):
        run(TASKS, path)
    assert run(TASKS, path, minutes=0) == uninterrupted[:2]
    assert run(TASKS, path) == uninterrupted
    assert len(chains) == len(TASKS) + 1


def test_a_half_written_line_is_fitted_again(tmp_path, uninterrupted):
    path = tmp_path / "grid.jsonl"
    run(TASKS[:2], path)
    path.write_bytes(path.read_bytes()[:-40])
    assert run(TASKS, path) == uninterrupted
    assert len(path.read_text().splitlines()) == len(TASKS)


def test_a_run_stops_when_its_time_is_up(tmp_path, uninterrupted):
    assert run(TASKS, tmp_path / "grid.jsonl", minutes=1e-9) == uninterrupted[:1]


def test_a_chain_is_lengthened_until_it_has_its_ess_or_fails(monkeypatch):
    monkeypatch.setattr(_replications, "LENGTHS", (1, 4, 8))
    enough, short = (_replications.estimate(TASKS[0]._replace(least_ess=n)) for n in (120, 5000))
    assert (enough["kept"], short["kept"]) == (400, 800)
    assert 120 <= enough["ess"] < short["ess"] < 5000


def test_other_priors_do_not_reuse_saved_fits(tmp_path):
    path = tmp_path / "grid.jsonl"
    diffuse = kobayashi_simulations.grid(
        kobayashi_simulations.parse([*SMALL, "--priors", "diffuse"])
    )
    (first,), (second,) = run(TASKS[1:2], path), run(diffuse[1:2], path)
    assert 0 < abs(first["mean"]["eta"] - second["mean"]["eta"]) < 0.1


def test_a_fit_with_too_small_an_ess_is_named_and_left_out(tmp_path, monkeypatch, uninterrupted):
    records = [record | {"least_ess": 100, "ess": 500.0} for record in uninterrupted]
    records[1] |= {"ess": 27.0, "mean": records[1]["mean"] | {"beta[d]": 9.0}}
    tasks = [task._replace(least_ess=100) for task in TASKS]
    monkeypatch.setattr(kobayashi_simulations, "grid", lambda arguments: tasks)
    monkeypatch.setattr(kobayashi_simulations, "run", lambda *arguments: records)
    monkeypatch.setattr(kobayashi_simulations, "weak_instrument", lambda study: None)
    kobayashi_simulations.main([*SMALL, "--out", str(tmp_path)])
    page = (tmp_path / "kobayashi_simulations.md").read_text()
    assert "| 0.5 | 1 | 2 | 1 |" in page
    assert "| 0.5 | 1 | AL | 0 | 27 | 9.000 |" in page
    assert f"| 1 | AL | {records[3]['mean']['beta[d]'] - 1:z.3f} (n/a) |" in page


@pytest.mark.slow
def test_a_dask_cluster_gives_the_same_results(tmp_path, monkeypatch, uninterrupted):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(_replications, "model_of", None)  # only the worker can fit now
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    )
    with cluster, kobayashi_simulations.connect(cluster.scheduler_address) as client:
        found = run(TASKS, tmp_path / "grid.jsonl", client)
    means = [np.hstack([[*r["mean"].values()] for r in each]) for each in (found, uninterrupted)]
    np.testing.assert_allclose(*means, rtol=1e-9)
