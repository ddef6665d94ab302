"""How many cores a container or a batch job may keep busy. Its affinity often shows all of the host's."""

import math
from functools import cache


def _words(path: str) -> list[str]:
    try:
        with open(path) as file:  # noqa: PTH123 (the mathematics does without pathlib)
            return file.read().split()
    except OSError:
        return []


@cache
def quota_cores(root: str = "") -> int | None:
    """The least quota of this process's cgroup and those above it, in version 1 or 2. None where there is none."""
    quotas = []
    for line in _words(f"{root}/proc/self/cgroup"):
        _, controllers, group = (*line.split(":", 2), "", "")[:3]
        names = group.strip("/").split("/")
        for depth in range(len(names) + 1) if not controllers or "cpu" in controllers.split(",") else ():
            folder = "/".join([f"{root}/sys/fs/cgroup", controllers, *names[:depth]])
            words = _words(f"{folder}/cpu.max") or _words(f"{folder}/cpu.cfs_quota_us") + _words(
                f"{folder}/cpu.cfs_period_us"
            )
            if len(words) == 2 and words[0].isdigit():  # and else it is "max" or -1
                quotas.append(math.ceil(int(words[0]) / int(words[1])))
    return min(quotas, default=None)
