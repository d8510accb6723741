"""The command as a process on a shared server."""

import contextlib
import json
import os
import pty
import resource
import shlex
import signal
import subprocess
import sys
import time

import pytest
from support import COMMAND, EXAMPLE, ROOT, contents

LONG_RUN = ["fit", *EXAMPLE, "--formula", "~ genotype * diagnosis", "--inference", "bootstrap", "--resamples", "100000"]

# Runs command lines, and prints how many sets of types each kernel that they called was compiled for.
COUNT_COMPILES = """
import gc, json, sys
from numba.core.dispatcher import Dispatcher
from lsvcmm_cli.commands.main import main
assert not any(map(main, json.loads(sys.argv[1])))
compiled = [found for found in gc.get_objects() if issubclass(type(found), Dispatcher) and found.signatures]
ours = [function for function in compiled if function.__module__.startswith("lsvcmm_cli")]
kernels = [function for function in ours if "no_cpython_wrapper" not in function.targetoptions]
print(json.dumps({f"{kernel.__module__}.{kernel.__name__}": len(kernel.signatures) for kernel in kernels}))
"""


def run(*arguments, **options):
    return subprocess.run([*COMMAND, *arguments], capture_output=True, text=True, **options)


def package_files():
    """Without bytecode, which a test running beside this one may write."""
    return {path for path in (ROOT / "lsvcmm_cli").rglob("*") if path.is_file() and ".pyc" not in path.suffixes}


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_signals_stop_a_fit_and_leave_earlier_results(lsvcmm, files, tmp_path, number, status):
    lsvcmm("fit", *files, "-o", "out")
    before = contents(tmp_path / "out", "*")
    with subprocess.Popen(
        [*COMMAND, *LONG_RUN, "--threads", "2", "-o", "out"], stderr=subprocess.PIPE, text=True
    ) as process:
        try:
            next(line for line in process.stderr if line.startswith("Fitting"))
            time.sleep(2)
            process.send_signal(number)
            assert process.wait(timeout=10) == status
            assert process.stderr.read().strip() == "Stopped."
        finally:
            process.kill()
    assert contents(tmp_path / "out", "*") == before


def test_it_runs_with_nowhere_to_write_but_the_results(lsvcmm, files, tmp_path):
    lsvcmm("fit", *files, "-o", "usual")
    # A path below a plain file is unwritable even for root.
    (blocked := tmp_path / f"lsvcmm-{os.getuid()}").touch()
    environment = {"HOME": str(blocked / "home"), "TMPDIR": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}
    installed = package_files()
    done = run("fit", *files, "--report", "--quiet", "-o", "out", env=environment)
    assert (done.returncode, done.stderr) == (0, "")
    assert contents(tmp_path / "out") == contents(tmp_path / "usual")
    assert package_files() == installed
    assert not list(tmp_path.rglob("*.nbi"))


def test_processes_share_a_cold_cache_and_survive_a_damaged_one(files, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    starts = [[*COMMAND, "fit", *files, "--quiet", "-o", tmp_path / f"out{index}"] for index in range(5)]
    processes = [subprocess.Popen(command, env=environment) for command in starts]
    assert [process.wait() for process in processes] == [0] * 5
    warm = run("fit", *files, "-o", tmp_path / "out5", env=environment | {"NUMBA_DEBUG_CACHE": "1"})
    assert "data loaded" in warm.stdout
    assert "data saved" not in warm.stdout
    smallest_kernel = min((tmp_path / "cache").rglob("*.1.nbc"), key=os.path.getsize)
    os.truncate(str(smallest_kernel).replace(".1.nbc", ".nbi"), 40)
    assert (
        "data saved" in run("fit", *files, "-o", tmp_path / "out6", env=environment | {"NUMBA_DEBUG_CACHE": "1"}).stdout
    )
    assert all(contents(tmp_path / f"out{index}") == contents(tmp_path / "out0") for index in range(7))


def test_the_solver_that_was_compiled_ahead_is_the_one_that_a_fit_needs(files, tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "NUMBA_DEBUG_CACHE": "1"}
    subprocess.run([sys.executable, "-m", "lsvcmm_cli.model.ahead"], env=environment, check=True, capture_output=True)
    lines = run("fit", *files, "--threads", "1", "-o", tmp_path / "out", env=environment).stdout.splitlines()
    assert [line.split()[2] for line in lines if "walk_paths" in line and ".nbc" in line] == ["loaded"]


def test_each_kernel_is_compiled_for_one_set_of_types(files, tmp_path):
    """A second would double the first run's wait, and race with the first in a shared cache."""
    runs = [
        ["fit", *map(str, files), "--resamples", "19", "--bandwidth", "0.3", "-o", str(tmp_path), *options]
        for options in (
            ["--covariance", "ar1", "--refit-covariance"],
            ["--inference", "bootstrap", "--lambda", "0.1"],
            ["--constant", "dose"],
        )
    ]
    done = subprocess.run([sys.executable, "-c", COUNT_COMPILES, json.dumps(runs)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    compiles = json.loads(done.stdout)
    assert len(compiles) >= 7
    assert {kernel: count for kernel, count in compiles.items() if count > 1} == {}


def test_one_thread_uses_one_cpu_whatever_the_environment_says(tmp_path):
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "8", "OMP_NUM_THREADS": "8"}
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.monotonic()
    assert run("fit", *EXAMPLE, "--formula", "~ genotype * diagnosis", "-o", tmp_path, env=environment).returncode == 0
    wall, after = time.monotonic() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    assert (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime) / wall < 1.05


def test_inputs_may_be_pipes(lsvcmm, files, tmp_path):
    lsvcmm("fit", *files, "-o", "files")
    table, metadata = (shlex.quote(str(file)) for file in files[:2])
    line = f"{shlex.join(COMMAND)} fit <(gzip -c {table}) /dev/stdin --formula group -o pipes < <(cat {metadata})"
    subprocess.run(["bash", "-c", line], check=True, capture_output=True)
    assert contents(tmp_path / "pipes") == contents(tmp_path / "files")


def test_a_terminal_gets_a_progress_bar(files, tmp_path):
    screen, terminal = pty.openpty()
    shown = b""
    with subprocess.Popen(
        [*COMMAND, "fit", *files, "-o", tmp_path], stderr=terminal, env=os.environ | {"TERM": "xterm"}
    ):
        os.close(terminal)
        with contextlib.suppress(OSError):
            while text := os.read(screen, 4096):
                shown += text
    os.close(screen)
    assert b"40/40" in shown
    assert b"features done" not in shown


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_when_installed_elsewhere(source, tmp_path):
    def call(*command, **options):
        subprocess.run(command, check=True, capture_output=True, cwd=tmp_path, **options)

    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", tmp_path, ROOT)
        package = next(tmp_path.glob("*.whl"))
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this copy is not a git repository")
    call(sys.executable, "-m", "pip", "install", "--no-deps", "--no-build-isolation", "--target", "site", package)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}
    assert {path.parent.name for path in tmp_path.glob("site/*/py.typed")} == {"lsvcmm", "lsvcmm_cli"}
    code = "import lsvcmm, os, sys; sys.exit(not lsvcmm.lsvcmm_cli.__file__.startswith(os.environ['PYTHONPATH']))"
    call(sys.executable, "-c", code, env=environment)
    call(tmp_path / "site/bin/lsvcmm", "report", "--help", env=environment)
    options = ["--formula", "~ genotype", "--min-prevalence", "0.9", "--report"]
    call(tmp_path / "site/bin/lsvcmm", "fit", *EXAMPLE, *options, env=environment)
    assert "Otu0018" in (tmp_path / "lsvcmm_results/report.html").read_text("utf-8")
