import pytest

from dscgen.mesh import box_mesh
from dscgen.support.errors import InputError
from dscgen.support.memory import available_memory

MEMORY = {"proc/meminfo": "MemTotal: 9000 kB\nMemAvailable: 4000 kB\n"}
VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
    "sys/fs/cgroup/job/memory.max": "5000\n",
    "sys/fs/cgroup/job/memory.current": "3000\n",
    "sys/fs/cgroup/job/memory.stat": "inactive_file 500\n",
}
VERSION_1 = {
    "proc/self/cgroup": "3:cpu:/\n2:memory:/\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "5000\n",
    "sys/fs/cgroup/memory/memory.usage_in_bytes": "1000\n",
}
ULIMIT = {"proc/self/limits": "Max address space 3000 3000", "proc/self/status": "VmSize: 1 kB"}


@pytest.mark.parametrize(
    ("files", "expected"), [({}, 4096000), (VERSION_2, 2500), (VERSION_1, 4000), (ULIMIT, 1976)]
)
def test_the_tightest_limit_counts(tmp_path, files, expected):
    for name, text in (MEMORY | files).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert available_memory(tmp_path) == expected


def test_a_box_beyond_the_memory_is_refused():
    with pytest.raises(InputError, match=r"1,000,000,000,000,000 cells needs about .* TB"):
        box_mesh([100_000] * 3, [1, 1, 1])
