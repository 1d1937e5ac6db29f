"""The cache of machine code, on a tiny package made of our own files."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from numba.core import event

import pyomo_hen as hen
from pyomo_hen.core.monitor import Monitor, Options
from pyomo_hen.engine import cache, jit

TINY = """
from pyomo_hen.core import means, tolerances
from pyomo_hen.engine.jit import compiled, helper

mean, SLACK = helper(means.arithmetic), tolerances.KELVIN_TOLERANCE

@compiled
def f(a, b):
    return mean(a, b) + SLACK

print(f(1.0, 3.0), "loaded" if f.stats.cache_hits else "compiled")
"""


@pytest.fixture
def package(tmp_path):
    ours, copy = Path(hen.__file__).parent, tmp_path / "pyomo_hen"
    shutil.copytree(ours / "core", copy / "core", ignore=shutil.ignore_patterns("__pycache__"))
    (copy / "engine").mkdir()
    for name in ("__init__.py", "jit.py", "cache.py"):
        shutil.copy(ours / "engine" / name, copy / "engine")
    (copy / "__init__.py").touch()
    (copy / "engine" / "tiny.py").write_text(TINY)
    return copy


def run(package, code="import pyomo_hen.engine.tiny"):
    settings = {"NUMBA_CACHE_DIR": "", "PYTHONPATH": str(package.parent)}
    done = subprocess.run(
        [sys.executable, "-B", "-c", code],
        cwd=package.parent,
        env=os.environ | settings,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_change_in_another_file_compiles_again(package):
    assert run(package) == "2.00001 compiled"
    assert run(package) == "2.00001 loaded"
    edit(package / "core" / "means.py", "return (a + b) / 2", "return (a + b) / 4")
    assert run(package) == "1.00001 compiled"
    edit(package / "core" / "tolerances.py", "KELVIN_TOLERANCE = 1e-5", "KELVIN_TOLERANCE = 0.5")
    assert run(package) == "1.5 compiled"


def test_code_from_before_an_upgrade_is_not_cached(package):
    upgrade = "open('pyomo_hen/core/means.py', 'a').write('# new')"
    code = f"import pyomo_hen.engine.jit; {upgrade}; import pyomo_hen.engine.tiny"
    assert run(package, code) == "2.00001 compiled"
    assert not list(package.rglob("*.nbc"))


def twice(x):
    return 2 * x


def was_loaded():
    function = jit.compiled(twice)
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(cache.numba.config, "CACHE_DIR", str(tmp_path))
    return tmp_path


def flip_a_bit(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda _: b"", lambda content: content[:-99], flip_a_bit])
def test_a_damaged_file_is_compiled_again_and_mended(folder, damage):
    assert not was_loaded()
    (path,) = folder.rglob("*.nbc")
    path.write_bytes(damage(path.read_bytes()))
    assert not was_loaded()
    assert was_loaded()


def test_a_file_that_can_be_neither_read_nor_written(folder):
    was_loaded()
    (path,) = folder.rglob("*.nbc")
    path.unlink()
    path.mkdir()
    assert not was_loaded()
    assert list(path.parent.iterdir()) == [path]


def test_no_folder_can_be_written_in(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(os, "makedirs", refuse)
    assert not was_loaded()
    assert not cache.has_cache(jit.compiled(twice))


def test_ctrl_c_stops_a_compile_at_the_next_pass(folder):
    monitor, passes = Monitor(Options()), []

    def interrupt(started: event.Event):
        passes.append(started)
        if len(passes) == 3:
            signal.raise_signal(signal.SIGINT)

    with monitor.catching_interrupt(), jit.listening("numba:run_pass", interrupt):
        was_loaded()
    assert monitor.interrupted and len(passes) <= 4
    assert not was_loaded()


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [child for task in tasks for child in (task / "children").read_text().split()]


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="needs Linux")
def test_ctrl_c_stops_the_first_compile_and_its_processes(tmp_path):
    out = tmp_path / "out.json"
    with subprocess.Popen(
        [sys.executable, "-m", "pyomo_hen", "solve", "faria_2", "--json", str(out)],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)},
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        assert "First run" in process.stderr.readline()
        while len(started := children(process.pid)) < 3:  # two compile, and one relays signals
            time.sleep(0.01)
        process.send_signal(signal.SIGINT)
        *progress, last = process.stderr.read().splitlines()
        assert last == "Stopped." and all("best none" in line for line in progress)
    assert process.returncode == 130 and not out.exists()
    assert not any(Path("/proc", child).exists() for child in started)
    assert not list(tmp_path.rglob("kernel.advance*"))
