"""Plan: choosing how a job runs, from estimates of its memory and time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ..errors import InputError
from ..problem.settings import Settings
from .read.model import Model

_IDLE_BYTES = 300_000_000  # of a worker that has loaded its libraries and kernels
_USABLE = 0.9  # of a worker's memory limit: Dask kills it at 0.95
_SECONDS_PER_RANK = 0.1  # of one iteration, below which another worker costs more than it saves
_SLAB_DEPTH = 32  # two cache lines of float32: the stack kernels' best depth
_MODEST_BYTES = 1_500_000_000  # a volume that needs no more is solved whole, and a slab is twice as deep within it
_SHORTEST_BASIS = 4


@dataclass(frozen=True)
class Node:
    """One worker."""

    address: str
    threads: int
    memory: int


@dataclass(frozen=True)
class Plan:
    name: str
    why: str
    memory: int  # bytes on each worker that it uses, beside what an idle worker holds
    budget: int
    max_basis: int
    iteration_seconds: float
    workers: int = 1
    slab_rows: int = 0  # solved together, overlap included
    overlap: int = 0

    def slabs(self, rows: int) -> list[tuple[range, range]]:
        """The rows that each slab solves, and those that it keeps."""
        found, kept = [], 0
        while kept < rows:
            first = max(kept - self.overlap, 0)
            solved = range(first, min(first + self.slab_rows, rows))
            found.append((solved, range(kept, rows if solved.stop == rows else solved.stop - self.overlap)))
            kept = found[-1][1].stop
        return found


def _gigabytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB"


class _Planner:
    def __init__(self, model: Model, nodes: Sequence[Node], settings: Settings) -> None:
        self.model, self.settings, self.options = model, settings, model.options
        self.operator, self.shape = model.operator, model.solve_shape
        self.nodes = nodes[: self.options.workers]
        self.budget = max(int(_USABLE * min(node.memory for node in self.nodes)) - _IDLE_BYTES, 0)
        threads = self.options.threads or min(node.threads for node in self.nodes)
        self.seconds = self.operator.seconds(self.shape) / threads
        self.most_ranks = min(len(self.nodes), self.operator.most_ranks(self.model.grid.shape))

    def memory(self, layers: int, ranks: int) -> int:
        """For a worker that holds so many layers of the image."""
        options, settings, pixels = self.options, self.settings, math.prod(self.shape)
        unknowns, values = (math.ceil(layers / self.shape[0] * size) for size in (pixels, self.model.data.size))
        # The inputs, beside the solver's own copies of them.
        copies = {"truth": 2, "continue_from": 2, "support": 4, "holdout": 1}
        images = sum(count for name, count in copies.items() if getattr(options, name) is not None)
        inputs = images * unknowns + (4 if options.holdout else 2) * values
        if ranks > 1:
            inputs += settings.penalty_type.whole_vectors * pixels
        return settings.memory(unknowns, values) + inputs * settings.itemsize + self.operator.memory(self.shape, ranks)

    def _plan(self, name: str, why: str, memory: int, workers: int) -> Plan:
        return Plan(name, why, memory, self.budget, self.settings.max_basis, self.seconds / workers, workers)

    def whole(self, why: str) -> Plan:
        return self._plan("whole", why, self.memory(self.shape[0], 1), 1)

    def blocks(self, why: str, most: int | None = None) -> Plan:
        ranks = min(self.most_ranks, most or self.most_ranks)
        return self._plan("blocks", why, self.memory(-(-self.shape[0] // ranks), ranks), ranks)

    def slabs(self, why: str) -> Plan:
        rows, asked = self.shape[0], self.options.slab_rows
        overlap = 0 if self.settings.recipe.weights == "none" else self.settings.penalty_type.overlap
        depths = [asked + 2 * overlap] if asked else [_SLAB_DEPTH, 16, 2 * overlap + 2, 2 * overlap + 1]
        deep = 2 * _SLAB_DEPTH  # which wastes half as much on the overlap
        if not asked and overlap and rows >= 2 * deep * len(self.nodes) and self.memory(deep, 1) <= _MODEST_BYTES:
            depths.insert(0, deep)
        needs = {depth: self.memory(min(depth, rows), -(-rows // depth)) for depth in depths}
        depth = next((depth for depth in depths if needs[depth] <= self.budget), depths[-1])
        plan = replace(self._plan("slabs", why, needs[depth], 1), slab_rows=depth, overlap=overlap)
        workers = min(len(self.nodes), len(plan.slabs(rows)))
        return replace(plan, workers=workers, iteration_seconds=plan.iteration_seconds / workers)

    def candidates(self, shared: bool) -> list[Plan]:
        """In order of preference."""
        if self.options.plan != "auto":
            if self.options.plan == "slabs" and not self.model.separable:
                raise InputError("The plan slabs needs a volume of CT rows or a stack of frames. Use --plan auto.")
            return [getattr(self, self.options.plan)("it was asked for")]
        useful = min(int(self.seconds / _SECONDS_PER_RANK), self.most_ranks)
        plans = [self.blocks("several workers are quicker than one", useful)] if useful > 1 and not shared else []
        plans.append(whole := self.whole("the job fits one worker"))
        if self.model.separable and self.settings.recipe.direction in ("descent", "fbp"):
            # The slabs of a tall volume need no exchanges, and one is read or written while another is solved.
            slabs = self.slabs("the volume is tall, and slabs need less memory")
            is_tall = self.shape[0] > slabs.slab_rows * max(2, useful)
            if is_tall and whole.memory > _MODEST_BYTES:
                plans.insert(0, slabs)
        too_large = "the job does not fit one worker"
        plans += [self.slabs(f"{too_large}, and its rows can be solved apart")] if self.model.separable else []
        return plans + ([self.blocks(too_large)] if len(self.nodes) > 1 else [])


def choose_plan(model: Model, nodes: Sequence[Node], *, shared: bool = False) -> Plan:
    """`shared` says that other jobs of a campaign keep the other workers busy. Raises InputError if nothing fits."""
    settings = model.settings
    may_shorten = model.options.max_basis is None and settings.recipe.restart != "never"
    while True:
        plans = _Planner(model, nodes, settings).candidates(shared)
        if plan := next((plan for plan in plans if plan.memory <= plan.budget), None):
            shortened = f", with the basis shortened to {settings.max_basis} vectors to fit the memory"
            return plan if settings is model.settings else replace(plan, why=plan.why + shortened)
        if not may_shorten or settings.max_basis <= _SHORTEST_BASIS:
            break
        settings = replace(settings, max_basis=max(_SHORTEST_BASIS, settings.max_basis * 3 // 4))
    least = min(plans, key=lambda plan: plan.memory)
    basis = (
        "fewer --iterations or a restarted method" if settings.recipe.restart == "never" else "a smaller --max-basis"
    )
    other = "" if model.options.plan == "auto" else "--plan auto, "
    raise InputError(
        f"The job needs {_gigabytes(least.memory)} of memory on each worker (plan {least.name}), and a worker can give "
        f"{_gigabytes(least.budget)}. Use {other}{basis}, a smaller image, or more or larger workers."
    )
