"""The cache of compiled code is used where it can be, and its failure stops nothing."""

import ast
import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import quantilezoo as qz
from quantilezoo._numerics.kernels import caching

SOURCE = """
from quantilezoo._numerics.kernels import kernel

@kernel
def scaled(x):
    return {} * x
"""
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a kernel afresh, as a new process would. A new factor is a new release of it."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(caching, "_told", False)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def fresh(factor=None):
        if factor is not None:
            (tmp_path / "own_kernel.py").write_text(SOURCE.format(factor))
        spec = importlib.util.spec_from_file_location("own_kernel", tmp_path / "own_kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "own_kernel", module)
        spec.loader.exec_module(module)
        return module.scaled

    return fresh


def test_code_is_compiled_once(load):
    assert load(2)(3.0) == 6
    again = load()
    assert again(3.0) == 6 and again.stats.cache_hits and not again.stats.cache_misses


def test_a_full_disk_warns_once_and_leaves_no_stale_code(load, room_for):
    assert load(2)(3.0) == 6
    scaled = load(100)
    # There is room for Numba's index, but not for the code to which it points.
    with pytest.warns(RuntimeWarning, match="NUMBA_CACHE_DIR") as seen, room_for(3000):
        found = scaled(3.0), scaled(3)
    assert found == (300, 300) and len(seen) == 1
    assert load()(3.0) == 300


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_truncated_cache_is_made_again(ending, load, tmp_path):
    load(2)(3.0)
    (path,) = tmp_path.glob(f"__pycache__/*.{ending}")
    path.write_bytes(path.read_bytes()[:40])
    assert load()(3.0) == 6
    again = load()
    assert again(3.0) == 6 and again.stats.cache_hits


CALLER = """
from quantilezoo._numerics.kernels import kernel
from quantilezoo._numerics.kernels.callee import scaled

@kernel
def shifted(x):
    return scaled(x) + 1
"""
CALL = """
from quantilezoo._numerics.kernels.caller import shifted
print(shifted(10.0), len(shifted.stats.cache_hits))
"""


def test_an_upgrade_of_a_kernel_reaches_its_caller_in_another_file(tmp_path):
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(qz.__file__).parent, tmp_path / "quantilezoo", ignore=ignore)
    # Importing PyMC three times would take most of this test's time.
    (copy / "__init__.py").write_text("")
    kernels = copy / "_numerics" / "kernels"
    (kernels / "caller.py").write_text(CALLER)

    def install_and_call(factor):
        """Every release has the same sizes and times, as under Nix or in a container's layer."""
        (kernels / "callee.py").write_text(SOURCE.format(factor))
        os.utime(kernels / "callee.py", (1, 1))
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", CALL]
        return subprocess.check_output(command, env=env, cwd=tmp_path, text=True).split()

    assert install_and_call(2) == ["21.0", "0"]
    assert install_and_call(2) == ["21.0", "1"]
    assert install_and_call(3) == ["31.0", "0"]


def test_a_kernel_uses_only_the_folders_that_its_cache_watches():
    root, shared = Path(qz.__file__).parent, caching.__package__
    for path in root.rglob("*.py"):
        imported = set()
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                start = f"{'.' * node.level}{node.module}." if hasattr(node, "module") else ""
                imported |= {start + each.name for each in node.names}
        if not path.parent.name.endswith("kernels"):
            found = {n for n in imported if n.startswith("numba") or n == f"{shared}.kernel"}
        else:
            own = ".".join(path.parent.relative_to(root.parent).parts)
            ours = {n for n in imported if n.startswith(("quantilezoo", ".."))}
            found = {n for n in ours if not n.startswith((shared, own))}
        assert not found - {"quantilezoo._warnings.warn"}, path


LOGIT = """
import sys
sys.modules["polyagamma"] = sys.modules["pyarrow"] = None
import polars as pl
import quantilezoo as qz
data = pl.DataFrame(qz.datasets.load("mroz")[["inlf", "educ", "city"]].to_dict("list"))
city = pl.col("city").cast(pl.String).cast(pl.Enum(["0", "1"]))
model = qz.Logit("inlf ~ educ + city", data.with_columns(city, unused=pl.struct("educ")))
fit = model.fit(20, 20, 1, 1, "gibbs", 1, False)
print(fit.idata.posterior["beta"].values.tolist())
"""


@pytest.mark.skipif(sys.platform != "linux", reason="moves the cache by XDG_CACHE_HOME")
def test_a_read_only_install_without_polyagamma_or_arrow_gives_the_same_draws(tmp_path, mroz, run):
    pytest.importorskip("polars")
    ignore = shutil.ignore_patterns("__pycache__")
    copy = shutil.copytree(Path(qz.__file__).parent, tmp_path / "quantilezoo", ignore=ignore)
    # Root ignores permissions, so a file stands where each folder would go.
    for folder in copy.rglob("*kernels"):
        (folder / "__pycache__").touch()
    # Of the user's cache only Numba's part is blocked, as ArviZ 0.23 needs its own to import.
    (tmp_path / "numba").touch()
    env = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    env.pop("NUMBA_CACHE_DIR", None)
    done = subprocess.run(
        [sys.executable, "-c", LOGIT], env=env, cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("cannot keep its compiled code") == 1
    here = run(qz.Logit("inlf ~ educ + C(city)", mroz), 20, 20, 1, sampler="gibbs")
    np.testing.assert_array_equal(json.loads(done.stdout), here.idata.posterior["beta"])
