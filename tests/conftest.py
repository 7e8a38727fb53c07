import os
from pathlib import Path

import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session", autouse=True)
def private_cache(tmp_path_factory):
    """Keep the tests' sections out of the user's cache."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCA_PLATE_CACHE", str(tmp_path_factory.mktemp("cache")))
        yield


@pytest.fixture(scope="session", autouse=True)
def default_solver():
    """That of the default install. The tests of Pardiso ask for it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SCA_PLATE_SOLVER", os.environ.get("SCA_PLATE_SOLVER", "multifrontal"))
        yield


@pytest.fixture(scope="session")
def foreign_files():
    """A folder of files written by other programs, which are not ours to ship."""
    if not (SHARED / "files").is_dir():
        pytest.skip("no files from other programs beside the checkout")
    return SHARED / "files"
