import shutil

import numpy as np
import pytest

from lsvcmm_cli.model import compiled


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


def test_a_change_in_a_subfolder_gets_a_new_cache(tmp_path, monkeypatch):
    shutil.copytree(compiled._PACKAGE / "model", tmp_path / "model")
    monkeypatch.setattr(compiled, "_PACKAGE", tmp_path)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    before = compiled.cache_folder.__wrapped__()
    (tmp_path / "model/counts/products.py").write_text("")
    assert compiled.cache_folder.__wrapped__() != before
