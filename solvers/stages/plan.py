"""Plan: cutting a job into regions, whole, as slabs or as blocks, from estimates of its memory and time."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from ..common.errors import InputError, NoRoomError
from ..data.arrays import Shape
from ..operators.base import PlannedOperator
from ..penalties.learned.network import scratch_bytes
from ..problem.settings import Settings
from ..reading.case import Case
from ..reading.scan import Scan
from ..reading.table import described
from .tiling import Tiling

_IDLE_BYTES = 300_000_000  # of a worker that has loaded its libraries and kernels
_USABLE = 0.9  # of a worker's memory limit: Dask kills it at 0.95
_SECONDS_PER_RANK = 0.1  # of one iteration, below which another worker costs more than it saves
_LEAST_EFFICIENCY = 0.6  # of the workers of blocks, against one alone
_SLAB_DEPTH = 32  # two cache lines of float32: the stack kernels' best depth
_MODEST_BYTES = 1_500_000_000  # a volume that needs no more is solved whole, and a slab is twice as deep within it
_SHORTEST_BASIS = 4
_FACTORS = 2, 3, 4, 6, 8, 12, 16  # of --bin, that are tried for a scan that does not fit
_SMALL_SECONDS, _USUAL_ITERATIONS = 10.0, 100
_SECONDS_PER_ITERATION, _SECONDS_PER_PIXEL = 2e-3, 1e-7  # beside the products


@dataclass(frozen=True)
class Node:
    """One worker."""

    address: str
    threads: int
    memory: int


@dataclass(frozen=True)
class Region:
    """Layers of the image that are solved together."""

    solved: range
    kept: range  # of them. The others only stand in for the neighbours.
    ranks: int | None = None  # of the workers that each hold a block of it. None is one, whichever is free.
    is_slab: bool = False  # which is stored as soon as it is solved, so that a new try need not solve it again

    @property
    def record(self) -> str:
        return f"slabs/{self.kept.start}"

    @property
    def checkpoints(self) -> str:
        return f"checkpoints/slab-{self.solved.start}-{self.solved.stop}" if self.is_slab else "checkpoints"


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
    cut: int = 0  # of tiles, as `Tiling.of` takes it

    @classmethod
    def of_parts(cls) -> "Plan":
        return cls("parts", "each has a plan of its own", 0, 0, 0, 0.0)

    def regions(self, rows: int) -> list[Region]:
        if self.name != "slabs":
            return [Region(range(rows), range(rows), self.workers if self.name == "blocks" else None)]
        found, kept = [], 0
        while kept < rows:
            first = max(kept - self.overlap, 0)
            solved = range(first, min(first + self.slab_rows, rows))
            found.append(
                Region(solved, range(kept, rows if solved.stop == rows else solved.stop - self.overlap), is_slab=True)
            )
            kept = found[-1].kept.stop
        return found


def is_small(case: Case) -> bool:
    """Whether one thread would be done within seconds."""
    shape, settings = case.solve_shape, case.settings
    runs_out = settings.tol == 0 or case.options.iterations
    iterations = settings.iterations if runs_out else min(settings.iterations, _USUAL_ITERATIONS)
    each = case.operator.seconds(shape) + _SECONDS_PER_PIXEL * math.prod(shape) + _SECONDS_PER_ITERATION
    return each * iterations * (case.parts.count if case.parts else 1) <= _SMALL_SECONDS


def _gigabytes(count: float) -> str:
    return f"{count / 1e9:.3g} GB"


def paying_ranks(operator: PlannedOperator, shape: Shape, most: int) -> int:
    """The fewest workers that are as quick as any number up to `most` that is used well.

    A volume's layers are projected several at a time, so a thinner block is not always quicker.
    """
    if len(shape) < 3 or most < 2:
        return most
    layers, alone = shape[0], operator.seconds(shape)
    depths = {-(-layers // ranks) for ranks in range(1, most + 1)}
    cuts = [(operator.seconds((depth, *shape[1:])), -(-layers // depth)) for depth in depths]
    return min((seconds, ranks) for seconds, ranks in cuts if alone >= _LEAST_EFFICIENCY * ranks * seconds)[1]


def budget_of(nodes: Sequence[Node]) -> int:
    return max(int(_USABLE * min(node.memory for node in nodes)) - _IDLE_BYTES, 0)


def plan_again(plan: Plan, nodes: Sequence[Node]) -> Plan | None:
    """An earlier try's plan on the present workers, or None if they cannot hold it."""
    if plan.name == "blocks" and len(nodes) < plan.workers:
        return None
    budget = budget_of(nodes[: plan.workers] if plan.name == "blocks" else nodes)
    return replace(plan, budget=budget) if plan.memory <= budget else None


class _Planner:
    def __init__(self, case: Case, nodes: Sequence[Node], settings: Settings) -> None:
        self.case, self.settings, self.options = case, settings, case.options
        self.operator, self.shape = case.operator, case.solve_shape
        self.nodes = nodes[: self.options.workers]
        self.budget = budget_of(self.nodes)
        self.threads = self.options.threads or min(node.threads for node in self.nodes)
        self.seconds = self.operator.seconds(self.shape) / self.threads
        self.data_share = case.data_share(range(self.shape[0]))
        self.most_ranks = min(len(self.nodes), self.operator.most_ranks(self.case.grid.shape))

    def memory(self, layers: int, data_share: float, ranks: int) -> int:
        """For a worker that holds so many layers of the image, and such a share of the data."""
        options, settings, pixels = self.options, self.settings, math.prod(self.shape)
        unknowns, values = layers * (pixels // self.shape[0]), math.ceil(data_share * self.case.data.size)
        # The inputs, beside the solver's own copies of them.
        copies = {"truth": 2, "continue_from": 2, "support": 4, "holdout": 1}
        images = sum(count for name, count in copies.items() if getattr(options, name) is not None)
        inputs = images * unknowns + (4 if options.holdout else 2) * values
        if ranks > 1:
            inputs += settings.penalty_type.whole_vectors * pixels
        others = self.operator.memory(self.shape, ranks)
        if settings.is_learned:
            others += scratch_bytes(math.prod(self.shape[-2:]), self.threads)
        return settings.memory(unknowns, values) + inputs * settings.itemsize + others

    def _plan(self, name: str, why: str, memory: int, workers: int) -> Plan:
        return Plan(name, why, memory, self.budget, self.settings.max_basis, self.seconds / workers, workers)

    def whole(self, why: str) -> Plan:
        return self._plan("whole", why, self.memory(self.shape[0], self.data_share, 1), 1)

    def blocks(self, why: str, most: int | None = None) -> Plan:
        ranks = min(self.most_ranks, most or self.most_ranks)
        layers = -(-self.shape[0] // ranks)
        return self._plan("blocks", why, self.memory(layers, self.data_share * layers / self.shape[0], ranks), ranks)

    def _slabs(self, why: str, depth: int, overlap: int) -> Plan:
        plan = replace(self._plan("slabs", why, 0, 1), slab_rows=depth, overlap=overlap)
        case, rows, slabs = self.case, self.shape[0], plan.regions(self.shape[0])
        # The slabs at the ends of a cone are the deepest.
        deepest = max((case.around(slab.solved) for slab in (*slabs[:2], *slabs[-2:])), key=len)
        memory = self.memory(len(deepest), case.data_share(deepest), rows // len(deepest))
        workers = min(len(self.nodes), len(slabs))
        return replace(plan, memory=memory, workers=workers, iteration_seconds=plan.iteration_seconds / workers)

    def _slab_depths(self, overlap: int) -> list[int]:
        """In order of preference."""
        rows, asked, deep = self.shape[0], self.options.slab_rows, 2 * _SLAB_DEPTH
        if asked:
            return [asked + 2 * overlap]
        if self.case.coupled:  # each slab also solves many layers that it does not keep, so few are best
            counts = (max(len(self.nodes), 2) * factor for factor in (1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32))
            return [math.ceil(rows / count) + 2 * overlap for count in counts]
        depths = [_SLAB_DEPTH, 16, 2 * overlap + 2, 2 * overlap + 1]
        if overlap and rows >= 2 * deep * len(self.nodes) and self.memory(deep, deep / rows, 1) <= _MODEST_BYTES:
            depths.insert(0, deep)  # which wastes half as much on the overlap
        return depths

    def slabs(self, why: str) -> Plan:
        overlap = 0 if self.settings.algorithm.weights == "none" else self.settings.penalty_type.overlap
        plans = [self._slabs(why, depth, overlap) for depth in self._slab_depths(overlap)]
        return next((plan for plan in plans if plan.memory <= plan.budget), plans[-1])

    def tiles(self, why: str) -> Plan:
        if problem := self.case.why_not_tiles():
            raise InputError(problem)
        threads = min(node.threads for node in self.nodes)
        cut = Tiling.best_cut(self.case, self.budget, threads * len(self.nodes), threads)
        memory = max(Tiling.of(self.case, cut).memory(self.case).values())
        return replace(self._plan("tiles", why, memory, len(self.nodes)), cut=cut)

    def candidates(self, shared: bool) -> list[Plan]:
        """In order of preference."""
        if why := self.case.why_tiles():
            return [self.tiles(why)]
        if self.options.plan != "auto":
            if self.options.plan == "slabs" and not self.case.separable:
                raise InputError("The plan slabs needs a volume of CT rows or a stack of frames. Use --plan auto.")
            return [getattr(self, self.options.plan)("it was asked for")]
        useful = paying_ranks(self.operator, self.shape, min(int(self.seconds / _SECONDS_PER_RANK), self.most_ranks))
        plans = [self.blocks("several workers are quicker than one", useful)] if useful > 1 and not shared else []
        plans.append(whole := self.whole("the job fits one worker"))
        if (
            self.case.separable
            and not self.case.coupled
            and self.settings.algorithm.direction in ("descent", "fbp", "learned")
        ):
            # The slabs of a tall volume need no exchanges, and one is read or written while another is solved.
            tall = self.slabs("the volume is tall, and slabs need less memory")
            is_tall = self.shape[0] > tall.slab_rows * max(2, useful)
            if is_tall and whole.memory > _MODEST_BYTES:
                plans.insert(0, tall)
        too_large = "the job does not fit one worker"
        slabs = [self.slabs(f"{too_large}, and its rows can be solved apart")] if self.case.separable else []
        blocks = [self.blocks(too_large)] if len(self.nodes) > 1 else []
        may_tile = not (isinstance(self.case, Scan) or self.case.why_not_tiles())
        tiles = [self.tiles(f"{too_large}, and a blur reaches only so far")] if may_tile else []
        return plans + (blocks + slabs if self.case.coupled else slabs + blocks) + tiles


def choose_plan(case: Case, nodes: Sequence[Node], *, shared: bool = False) -> Plan:
    """`shared` says that other jobs of a campaign keep the other workers busy. Raises InputError if nothing fits."""
    settings = case.settings
    may_shorten = case.options.max_basis is None and settings.algorithm.restart != "never" and not case.why_tiles()
    while True:
        plans = _Planner(case, nodes, settings).candidates(shared)
        if plan := next((plan for plan in plans if plan.memory <= plan.budget), None):
            shortened = f", with the basis shortened to {settings.max_basis} vectors to fit the memory"
            return plan if settings is case.settings else replace(plan, why=plan.why + shortened)
        if not may_shorten or settings.max_basis <= _SHORTEST_BASIS:
            break
        settings = replace(settings, max_basis=max(_SHORTEST_BASIS, settings.max_basis * 3 // 4))
    least = min(plans, key=lambda plan: plan.memory)
    cures = ["--plan auto"] * (case.options.plan != "auto" and not case.why_tiles())
    if settings.algorithm.has_basis and settings.algorithm.restart == "never":
        cures.append("fewer --iterations or a restarted method")
    elif settings.algorithm.has_basis and not settings.algorithm.refines and settings.max_basis > _SHORTEST_BASIS:
        cures.append("a smaller --max-basis")
    if isinstance(case, Scan) and settings.method == "cir-fgks" and not case.why_not_tiles():
        cures.append("--method ir-fbp")
    cures.append(_coarser(case, nodes) or ("fewer --rows" if case.options.operator != "matrix" else "fewer unknowns"))
    raise NoRoomError(
        f"The job needs {_gigabytes(least.memory)} of memory on each worker (plan {least.name}), and a worker can give "
        f"{_gigabytes(least.budget)}. Use {', '.join(cures)}, or more or larger workers."
    )


def _coarser(case: Case, nodes: Sequence[Node]) -> str | None:
    """The flags with which a scan would fit."""
    options = case.options
    for factor in _FACTORS if isinstance(case, Scan) else ():
        changes = {"bin": (options.bin or 1) * factor}
        changes |= {name: -(-own // factor) for name in ("size", "slices") if (own := getattr(options, name))}
        with suppress(InputError):
            coarse = described(replace(options, **changes), case.opener.source)
            if any(plan.memory <= plan.budget for plan in _Planner(coarse, nodes, coarse.settings).candidates(False)):
                return " ".join(f"--{name} {value}" for name, value in changes.items())
    return None
