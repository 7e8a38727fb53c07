import errno
import os
import runpy
import subprocess
import sys

import numba
import pytest

from sca_plate.toolkit.kernel_cache import KernelCache

SOURCE = "from sca_plate.toolkit import kernel\n@kernel\ndef halve(x):\n    return x / 2\n"


@pytest.fixture
def imported(tmp_path, monkeypatch):
    """The kernel as a new process finds it, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    (tmp_path / "halving.py").write_text(SOURCE)
    return lambda: runpy.run_path(str(tmp_path / "halving.py"), run_name=__name__)["halve"]


def was_compiled(halve, value=3.0):
    assert halve(value) == value / 2
    return bool(halve.stats.cache_misses)


def flipped(data):
    place = len(data) // 4
    return data[:place] + bytes([data[place] ^ 1]) + data[place + 1 :]


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_compiled_again_and_mended(imported, tmp_path, suffix):
    assert was_compiled(imported())
    (file,) = tmp_path.rglob(f"*.{suffix}")
    for damage in (lambda _: b"", lambda x: x[: len(x) // 2], lambda x: bytes(len(x)), flipped):
        file.write_bytes(damage(file.read_bytes()))
        assert was_compiled(imported())
        assert not was_compiled(imported())


def test_the_code_of_another_signature_is_not_run(imported, tmp_path):
    halve = imported()
    halve(3), halve(3.0)
    first, second = sorted(tmp_path.rglob("*.nbc"))
    first.replace(second)
    assert was_compiled(imported())


def test_a_full_cache_folder_costs_one_warning(imported, tmp_path, monkeypatch, caplog):
    def replace(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(KernelCache, "_has_warned", False)
    assert was_compiled(imported())
    assert was_compiled(imported())
    (message,) = caplog.messages
    assert "No space left" in message
    assert "NUMBA_CACHE_DIR" in message
    assert not list(tmp_path.rglob("*.nb*"))


def test_the_package_works_without_the_private_classes_of_numba(tmp_path):
    hide = "import numba.core.caching as private\ndel private.IndexDataCacheFile\n"
    (tmp_path / "halving.py").write_text(f"{hide}{SOURCE}assert halve(3.0) == 1.5\n")
    subprocess.run([sys.executable, tmp_path / "halving.py"], check=True, timeout=120)
