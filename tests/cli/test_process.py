"""Help, closed pipes, Ctrl-C and lost chains."""

import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest

import quantilezoo as qz
from quantilezoo._sampling import parallel
from quantilezoo.cli._arguments import parse

COMMANDS = ["fit", "summary", "predict", "groups", "effects", "compare", "compare-samplers"]


def test_help_imports_nothing_heavy():
    argv = [sys.executable, "-X", "importtime", "-m", "quantilezoo", "fit", "--help"]
    root = Path(qz.__file__).parents[1]
    done = subprocess.run(argv, capture_output=True, text=True, check=True, cwd=root)
    assert not re.search(r"\| +(pymc|pandas|numpy)$", done.stderr, re.MULTILINE)


@pytest.mark.both_stacks
@pytest.mark.parametrize("command", [[], *map(str.split, COMMANDS)], ids=str)
def test_the_examples_in_the_help_parse(command, run):
    text = run(*command, "--help").out.replace("\\\n", "")
    parsed = {
        parse(shlex.split(k)).command for k in re.findall(r"(?m)^ +quantilezoo ([^>\n]+)", text)
    }
    assert parsed and set(command) <= parsed


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX pipes")
def test_a_closed_pipe_is_quiet(run, saved):
    reader, writer = os.pipe()
    os.close(reader)
    with os.fdopen(writer, "w") as closed, redirect_stdout(closed):
        result = run("predict", saved["empty"])
    assert result.status == 0
    assert all(line.startswith("warning: ") for line in result.err.splitlines())


def test_ctrl_c_prints_and_saves_the_draws_made(run_fit, monkeypatch):
    def interrupted(job, report, run_chain=parallel.run_chain):
        def watch(done):
            if done == job.tune + 80:
                signal.raise_signal(signal.SIGINT)
            return report(done)

        return run_chain(job, watch)

    monkeypatch.setattr(parallel, "run_chain", interrupted)
    result = run_fit("linear", "y ~ x", "--draws", 100_000, "--save", "fit.nc")
    assert (result.status, qz.load("fit.nc").idata.posterior.sizes["draw"]) == (130, 80)
    assert "warning: Sampling was interrupted" in result.err and "of 80 draws" in result.out
