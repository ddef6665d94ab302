"""Groups of flags that several commands share, and their places in the job description."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Annotated, Any, get_args

from typer import Option

from ...solvers.errors import InputError


@dataclass(frozen=True)
class At:
    """A flag's path in the job description. A `file` flag names an array."""

    path: str
    file: bool = False


def text(help: str, metavar: str, *names: str) -> Any:
    return Option(*names, help=help, metavar=metavar, show_default=False)


def switch(help: str, *names: str) -> Any:
    return Option(*names, help=help, show_default=False)


def source(name: str) -> dict[str, str]:
    """FILE or FILE::NAME as a job names it, with a path that holds from any working folder."""
    file, _, inside = name.partition("::")
    if not file:
        raise InputError("A file's name is empty. Give its path.")
    place = file if "://" in file else str(Path(file).expanduser().absolute())
    return {"source": place} | ({"name": inside} if inside else {})


class Flags:
    def changes(self) -> dict[str, Any]:
        """The flags that were given, by their paths in the job description."""
        found = {}
        for field in fields(self):  # pyright: ignore[reportArgumentType]
            place, value = get_args(field.type)[-1], getattr(self, field.name)
            if isinstance(place, At) and value is not None:
                found[place.path] = source(value) if place.file else value
        return found


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer the fields of each dataclass parameter as flags of their own."""
    own = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {p.name: p.annotation for p in own if is_dataclass(p.annotation)}

    @functools.wraps(command)
    def gathered(**values: Any) -> None:
        built = {name: group(**{f.name: values.pop(f.name) for f in fields(group)}) for name, group in groups.items()}
        command(**values, **built)

    spread = [
        inner.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for p in own
        for inner in (inspect.signature(p.annotation).parameters.values() if p.name in groups else [p])
    ]
    vars(gathered)["__signature__"] = inspect.Signature(spread)
    gathered.__annotations__ = {p.name: p.annotation for p in spread}
    return gathered


@dataclass
class Solver(Flags):
    method: Annotated[
        str | None, text("auto, cir-fgks, cir-flsqr, fbp, fista and others.", "NAME"), At("method.name")
    ] = None
    penalty: Annotated[str | None, text("l1, wavelet or tv.", "NAME"), At("penalty.type")] = None
    p: Annotated[float | None, text("The penalty's exponent, 0 < p <= 2.", "P", "--p"), At("penalty.p")] = None
    nonnegative: Annotated[bool | None, switch("Keep the image at or above zero."), At("penalty.nonnegative")] = None
    lower: Annotated[float | None, text("The least value of the image.", "X"), At("penalty.lower")] = None
    upper: Annotated[float | None, text("The greatest value of the image.", "X"), At("penalty.upper")] = None
    support: Annotated[
        str | None, text("An image that is 0 where the result must be.", "FILE"), At("penalty.support", True)
    ] = None
    lam: Annotated[
        str | None, text("A number, or auto, discrepancy, optimal, gcv or wgcv.", "RULE|NUMBER", "--lambda")
    ] = None
    noise_norm: Annotated[float | None, text("The norm of the noise.", "X"), At("lambda.noise_norm")] = None
    noise_level: Annotated[
        float | None, text("That norm over the signal's: 0.01 is 1%.", "X"), At("lambda.noise_level")
    ] = None
    noise_sigma: Annotated[float | None, text("The noise's standard deviation.", "X"), At("lambda.noise_sigma")] = None
    safety: Annotated[float | None, text("Aim the residual at this times the noise.", "X"), At("lambda.safety")] = None
    seed: Annotated[int | None, text("Chooses the data that --lambda auto holds out.", "N"), At("lambda.seed")] = None
    weights: Annotated[
        str | None, text("Inverse variances of the data; 0 masks.", "FILE"), At("data.weights", True)
    ] = None
    truth: Annotated[str | None, text("The true image, to measure the error.", "FILE"), At("truth", True)] = None
    max_basis: Annotated[int | None, text("The most search vectors held.", "N"), At("method.max_basis")] = None
    restart_tol: Annotated[
        float | None, text("Restart when lambda settles; 0 is off.", "X"), At("method.restart_tol")
    ] = None
    iterations: Annotated[int | None, text("The most iterations.", "N"), At("method.iterations")] = None
    tol: Annotated[float | None, text("Stop when the image changes less; 0 never stops.", "X"), At("method.tol")] = None
    tau: Annotated[float | None, text("The smoothing of the penalty at zero.", "X"), At("penalty.tau")] = None
    dtype: Annotated[str | None, text("float32 or float64.", "NAME"), At("method.dtype")] = None
    plan: Annotated[str | None, text("auto, whole, slabs or blocks.", "NAME"), At("execution.plan")] = None
    slab_rows: Annotated[int | None, text("The rows that each slab keeps.", "N"), At("execution.slab_rows")] = None
    checkpoint_seconds: Annotated[
        float | None, text("Between checkpoints.", "S"), At("execution.checkpoint_seconds")
    ] = None
    continue_from: Annotated[
        str | None, text("Go on from an earlier result.", "RESULT.zarr"), At("continue_from", True)
    ] = None

    def changes(self) -> dict[str, Any]:
        if self.lam is None:
            return super().changes()
        try:
            choice = {"lambda.value": float(self.lam), "lambda.rule": None}
        except ValueError:
            choice = {"lambda.rule": self.lam, "lambda.value": None}
        return super().changes() | choice


Server = Annotated[
    str | None, Option(help="The address of a flexrecon service.", metavar="URL", envvar="FLEXRECON_SERVER")
]
Json = Annotated[bool, switch("Print one JSON object.", "--json")]
Overwrite = Annotated[bool, switch("Replace an existing output.", "--overwrite")]


@dataclass
class Running(Flags):
    output: Annotated[Path | None, text(".zarr, .npy, .tif, .fits, .h5, .mrc or .png.", "OUT", "-o", "--output")] = None
    overwrite: Overwrite = False
    workers: Annotated[int | None, Option(help="Worker processes.", metavar="N", min=1), At("execution.workers")] = None
    threads: Annotated[
        int | None, Option(help="Threads of each worker.", metavar="N", min=1), At("execution.threads")
    ] = None
    memory_limit: Annotated[str | None, text("Of each worker that is started, such as 4GB.", "SIZE")] = None
    dashboard: Annotated[bool, switch("Serve the Dask dashboard while solving.", "--dashboard")] = False
    scheduler: Annotated[str | None, text("Use an existing Dask cluster.", "ADDRESS")] = None
    server: Server = None
    dry_run: Annotated[bool, switch("Show the plan and its estimates, and stop.", "--dry-run")] = False
    json: Json = False
