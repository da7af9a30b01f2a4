import pytest

import kobold_gym as kg
from kobold_gym.support import machine

MIB = 1 << 20


@pytest.fixture
def container(tmp_path, monkeypatch):
    def make(membership, files):
        (tmp_path / "membership").write_text(membership)
        for name, content in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(str(content))
        monkeypatch.setattr(machine, "_CGROUPS", tmp_path)
        monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")

    return make


def test_the_tightest_limit_of_a_version_2_group_counts(container):
    files = {"pod/job/memory.max": "max", "pod/memory.max": 100 * MIB}
    files |= {"pod/memory.current": 60 * MIB, "pod/memory.stat": f"inactive_file {10 * MIB}"}
    container("0::/pod/job\n", files | {"pod/cpu.max": "50000 100000"})
    assert (machine.available_memory(), machine.available_cores()) == (50 * MIB, 1)
    with pytest.raises(kg.TooLargeError, match=r"needs 6\d\.\d MiB of memory, and 50\.0 MiB"):
        kg.solve(kg.Game("spin-glass:24"))
    with pytest.raises(kg.TooLargeError, match="stochastic policy"):
        kg.evaluate(kg.Game("chain:18"), lambda seen: [[1 / 19] * 19] * len(seen))


def test_a_version_1_group_counts(container):
    files = {"memory/memory.limit_in_bytes": 64 * MIB, "memory/memory.usage_in_bytes": 4 * MIB}
    container("4:memory:/not/mounted\n2:cpu,cpuacct:/\n", files)
    assert machine.available_memory() == 60 * MIB


@pytest.mark.parametrize("name", ["spin-glass:45", "chain:800", "chain:100000"])
def test_a_huge_model_is_refused_with_what_to_do_instead(name):
    with pytest.raises(kg.TooLargeError, match=r"needs .* estimate"):
        kg.solve(kg.Game(name))
    with pytest.raises(kg.TooLargeError, match=r"needs .* estimate"):
        kg.evaluate(kg.Game(name), lambda seen: pytest.fail("the policy must not be asked"))


def test_cached_files_are_not_counted_as_used_and_memory_high_is_a_limit(container):
    stat = f"active_file {70 * MIB}\ninactive_file {10 * MIB}\n"
    container("0::/\n", {"memory.max": 100 * MIB, "memory.current": 99 * MIB, "memory.stat": stat})
    assert machine.available_memory() == 81 * MIB
    container("0::/\n", {"memory.high": 50 * MIB})
    assert machine.available_memory() == 31 * MIB


@pytest.mark.parametrize("listed", ["cpu,cpuacct", "cpuacct,cpu"])
@pytest.mark.parametrize("folder", ["cpu,cpuacct", "cpuacct,cpu", "cpu"])
def test_a_version_1_quota_is_found_under_any_of_its_names(container, monkeypatch, listed, folder):
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda pid: range(64), raising=False)
    quota = {f"{folder}/cpu.cfs_quota_us": 300000, f"{folder}/cpu.cfs_period_us": 100000}
    container(f"2:{listed}:/\n", quota)
    assert machine.available_cores() == 3
