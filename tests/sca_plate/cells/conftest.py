import numpy as np
import pytest

from sca_plate import Elastic, InputError, Voxels


@pytest.fixture
def values_in(tmp_path, monkeypatch):
    """The key of `phases` that each voxel gets. Files are in a scratch working directory."""

    def values_in(file, keys=range(4), size=(5, 4, 3), **more):
        phases = {key: Elastic(E=1 + index, nu=0) for index, key in enumerate(keys)}
        cell = Voxels(file=file, size=size, phases=phases, **more).build()
        return np.array([keys[int(each.E) - 1] for each in cell.materials], object)[cell.phases]

    monkeypatch.chdir(tmp_path)
    return values_in


@pytest.fixture
def fuzz(damaged):
    """Any damage to a file must give a cell, or an InputError that is not for want of memory."""

    def fuzz(path, build, count):
        data = path.read_bytes()
        build()
        refusals = 0
        for copy in damaged(data, 0, count):
            path.write_bytes(copy)
            try:
                build()
            except InputError as error:
                assert "MemoryError" not in str(error)
                refusals += 1
        assert refusals

    return fuzz
