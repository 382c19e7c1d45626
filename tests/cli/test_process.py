"""Help, closed pipes and Ctrl-C."""

import os
import re
import shlex
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import quantilezoo as qz
from quantilezoo._sampling import parallel
from quantilezoo.cli._arguments import parse
from quantilezoo.cli._examples import EXAMPLES

ROOT = Path(qz.__file__).parent.parent


@pytest.mark.parametrize("command", [name.split() for name in EXAMPLES], ids=str)
def test_help_imports_nothing_heavy_and_its_examples_parse(command):
    argv = [sys.executable, "-X", "importtime", "-m", "quantilezoo", *command, "--help"]
    done = subprocess.run(argv, capture_output=True, text=True, check=True, cwd=ROOT)
    assert not re.search(r"\| +(pymc|pandas|numpy)$", done.stderr, re.MULTILINE)
    shown = re.findall(r"^ +quantilezoo ([^>\n]+)", done.stdout.replace("\\\n", ""), re.MULTILINE)
    parsed = [parse(shlex.split(line)).command for line in shown]
    assert parsed
    assert set(command) <= set(parsed)


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet(saved):
    reader, writer = os.pipe()
    os.close(reader)
    argv = [sys.executable, "-m", "quantilezoo", "predict", saved["ordinal"]]
    with os.fdopen(writer, "w") as closed:
        done = subprocess.run(argv, stdout=closed, stderr=subprocess.PIPE, cwd=ROOT, check=False)
    assert done.returncode == 0
    assert len(done.stderr.splitlines()) == len(qz.load(saved["ordinal"]).cautions)
    assert all(line.startswith(b"warning: ") for line in done.stderr.splitlines())


def test_ctrl_c_prints_and_saves_the_draws_made(run_fit):
    if threading.current_thread() is not threading.main_thread():
        pytest.skip("only the main thread receives signals")
    before, finished = signal.getsignal(signal.SIGINT), threading.Event()

    def interrupt():
        # The library's own handler is in place only while it samples.
        while signal.getsignal(signal.SIGINT) is before:
            if finished.wait(0.01):
                return
        time.sleep(1.5)
        signal.raise_signal(signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    flags = ["--event", "yes", "--sampler", "gibbs", "--draws", 2_000_000, "--save", "fit.nc"]
    result = run_fit("probit", "answer ~ x", *flags)
    finished.set()
    draws = qz.load("fit.nc").idata.posterior.sizes["draw"]
    assert result.status == 130
    assert "warning: Sampling was interrupted" in result.err
    assert f"of {draws:,} draws" in result.out


def test_lost_chains_are_a_failure_and_not_an_interrupt(run_fit, monkeypatch):
    def second_fails(job, report, run_chain=parallel.run_chain):
        if job.chain:
            raise MemoryError
        return run_chain(job, report)

    monkeypatch.setattr(parallel, "run_chain", second_fails)
    result = run_fit("linear", "y ~ x", "--save", "fit.nc")
    assert result.status == 1
    assert "1 of the 2 chains could not be finished" in result.err
    fit = qz.load("fit.nc")
    assert fit.idata.posterior.sizes["chain"] == 1
    with pytest.raises(RuntimeError, match="lost chains"):
        fit.model.compare_samplers(draws=20, tune=20, chains=2, cores=1, progressbar=False)
