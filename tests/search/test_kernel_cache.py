import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from meshloom_controller.solving import kernel_cache as cache
from meshloom_controller.solving.kernel_cache import kernel_is_cached, warm_up


@pytest.fixture(autouse=True)
def _fresh_home(monkeypatch, tmp_path):
    for name in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    cache.folder.cache_clear()
    yield
    cache.folder.cache_clear()


def test_a_new_user_has_no_kernel(tmp_path):
    assert cache.folder().parent == tmp_path / ".cache/meshloom"
    assert not kernel_is_cached()


def test_warming_up_fills_the_cache_for_other_processes(monkeypatch):
    monkeypatch.undo()
    warm_up()
    check = f"from {warm_up.__module__} import kernel_is_cached; print(kernel_is_cached())"
    assert subprocess.check_output([sys.executable, "-c", check], text=True) == "True\n"


def test_an_unusable_folder_gives_way_to_the_next(monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "file"))
    monkeypatch.setenv("CACHE_DIRECTORY", f"{tmp_path}/unit:{tmp_path}/other")
    assert cache.folder().parent == tmp_path / "unit"


def test_with_no_usable_folder_nothing_is_cached(tmp_path):
    (tmp_path / ".cache").touch()
    assert cache.folder() is None
    assert not kernel_is_cached()


def test_a_change_in_any_kernel_file_makes_the_cache_miss(monkeypatch, tmp_path):
    copy = shutil.copytree(Path(cache.kernel_package.__file__).parent, tmp_path / "kernel")
    monkeypatch.setattr(cache.kernel_package, "__file__", str(copy / "__init__.py"))
    before = cache.folder()
    with (copy / "radios.py").open("a") as source:
        source.write("\n")
    cache.folder.cache_clear()
    assert cache.folder() != before
