import shutil
import sys

import numpy as np
import pytest
from support import contents

from lsvcmm_cli.model import compiled
from lsvcmm_cli.model.path import walk_paths


def double(values):
    for k in range(len(values)):
        values[k] *= 2


def doubled():
    values = np.ones(3)
    compiled.kernel(double)(values)
    return values.tolist()


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("is_repairable", [True, False])
def test_a_damaged_cache_costs_only_a_compile(suffix, is_repairable, tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert doubled() == [2] * 3
    (file,) = tmp_path.rglob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    if not is_repairable:
        file.unlink()
        file.mkdir()
    assert doubled() == [2] * 3
    assert file.is_dir() or file.stat().st_size > 40


def test_a_kernel_needs_a_compile_until_it_is_in_the_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert compiled.kernel(double).needs_compile
    doubled()
    assert not compiled.kernel(double).needs_compile


@pytest.mark.parametrize("program", ["/no/such/python", "false"])
def test_a_fit_outlives_a_helper_that_fails(program, lsvcmm, files, tmp_path, monkeypatch):
    lsvcmm("fit", *files, "-o", "usual")
    monkeypatch.setattr(compiled._Kernel, "needs_compile", True)
    monkeypatch.setattr(walk_paths, "_compiled", None)
    monkeypatch.setattr(sys, "executable", program)
    lsvcmm("fit", *files, "--threads", "2", "-o", "out")
    assert contents(tmp_path / "out") == contents(tmp_path / "usual")


def test_a_change_in_a_subfolder_gets_a_new_cache(tmp_path, monkeypatch):
    shutil.copytree(compiled._PACKAGE / "model", tmp_path / "model")
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    before = compiled.cache_folder.__wrapped__()
    (tmp_path / "model/counts/products.py").write_text("")
    assert compiled.cache_folder.__wrapped__() != before
