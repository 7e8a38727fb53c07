import os

import pytest

from sca_plate.toolkit import InputError, allocation, require_memory, thread_count

V1, V2 = "4:memory:/slurm/job_7\n3:cpu,cpuacct:/slurm/job_7\n0::/\n", "0::/slurm/job_7\n"


@pytest.fixture
def node(tmp_path, monkeypatch):
    """One of 64 cores, on which the process is in these groups, which have these files."""
    for name in [x for x in os.environ if x.startswith("SLURM_") or x.endswith("_THREADS")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 64)
    monkeypatch.setattr(allocation, "GROUPS", tmp_path)
    monkeypatch.setattr(allocation, "MEMBERSHIP", tmp_path / "membership")

    def describe(membership, settings):
        (tmp_path / "membership").write_text(membership)
        for name, text in settings.items():
            if name.isupper():
                monkeypatch.setenv(name, text)
            else:
                (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
                (tmp_path / name).write_text(f"{text}\n")
        allocation._quotas.cache_clear()

    yield describe
    allocation._quotas.cache_clear()


def per_cpu(size):
    return {"SLURM_MEM_PER_CPU": size, "SLURM_CPUS_ON_NODE": "4"}


def quota(group, microseconds):
    return {f"{group}/cpu.cfs_quota_us": microseconds, f"{group}/cpu.cfs_period_us": 100_000}


@pytest.mark.parametrize(
    ("membership", "settings", "count"),
    [
        (V2, {"slurm/job_7/cpu.max": "max 100000", "other/cpu.max": "100000 100000"}, 64),
        (V2, {"slurm/job_7/cpu.max": "800000 100000", "slurm/cpu.max": "125000 50000"}, 3),
        (V2, {"cpu.max": "20000 100000"}, 1),
        (V1, quota("cpu,cpuacct/slurm/job_7", -1), 64),
        (V1, quota("cpu,cpuacct/slurm/job_7", 400_000), 4),
        (V1, quota("cpu", 200_000), 2),
        ("", {"SLURM_CPUS_PER_TASK": "4", "SLURM_CPUS_ON_NODE": "16"}, 4),
        ("", {"SLURM_CPUS_PER_TASK": "", "SLURM_CPUS_ON_NODE": "16"}, 16),
        ("", {"SLURM_CPUS_ON_NODE": "128"}, 64),
        ("", {"SLURM_CPUS_PER_TASK": "32", "SLURM_CPUS_ON_NODE": "2"}, 2),
        (V2, {"SLURM_CPUS_PER_TASK": "4", "cpu.max": "1 1", "SCA_PLATE_THREADS": "6"}, 6),
    ],
)
def test_threads(node, membership, settings, count):
    node(membership, settings)
    assert thread_count() == count


@pytest.mark.parametrize(
    ("membership", "settings", "source"),
    [
        (V2, {"slurm/job_7/memory.max": "max", "slurm/memory.max": 2**30}, "container or job"),
        (V2, {"slurm/job_7/memory.max": 2**30, "other/memory.max": 1}, "container or job"),
        (V1, {"memory/slurm/job_7/memory.limit_in_bytes": 2**30}, "container or job"),
        (V1, {"memory/memory.limit_in_bytes": 2**30, "SLURM_MEM_PER_NODE": "0"}, "container"),
        ("", {"SLURM_MEM_PER_NODE": "1024"}, "SLURM_MEM_PER_NODE"),
        ("", {"SLURM_MEM_PER_NODE": "1G"}, "SLURM_MEM_PER_NODE"),
        ("", {"SLURM_MEM_PER_CPU": "256", "SLURM_CPUS_ON_NODE": "4"}, "SLURM_MEM_PER_CPU"),
        ("", {"SLURM_MEM_PER_CPU": "512", "SLURM_CPUS_PER_TASK": "2"}, "SLURM_MEM_PER_CPU"),
        ("", {"SLURM_MEM_PER_GPU": "512", "SLURM_GPUS_ON_NODE": "2"}, "SLURM_MEM_PER_GPU"),
        # One of each pair is inherited from the job that submitted this one.
        ("", {"SLURM_MEM_PER_NODE": "1G", **per_cpu("100")}, "SLURM_MEM_PER_NODE"),
        ("", {"SLURM_MEM_PER_NODE": "100", **per_cpu("256")}, "SLURM_MEM_PER_CPU"),
        ("", {"SLURM_MEM_PER_NODE": "1G", "SLURM_MEM_PER_GPU": "4G"}, "SLURM_MEM_PER_NODE"),
        (V2, {"memory.max": 2**30, "SLURM_MEM_PER_NODE": "0", **per_cpu("100")}, "container"),
    ],
)
def test_a_gibibyte_of_memory(node, membership, settings, source):
    node(membership, settings)
    require_memory(2**30, "a grid", "")
    with pytest.raises(InputError, match=f"{source}.* allows 1.1 GB"):
        require_memory(2**30 + 1, "a grid", "")
