"""The flags of the commands that run jobs: those made from the declared options, and those that say where to run."""

import functools
import inspect
import re
from collections.abc import Callable
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from ...solvers.common.errors import InputError
from ...solvers.common.validation import count
from ...solvers.options import kinds
from ...solvers.options.declaration import OPERATORS, Group, Option, declared
from ...solvers.options.job import Options

NAME = "{name}"  # in a series' output
Changes = dict[str, Any]  # by their paths in the job description


def text(help: str, metavar: str, *names: str, group: str | None = None) -> Any:
    return typer.Option(*names, help=help, metavar=metavar, show_default=False, rich_help_panel=group)


def switch(help: str, *names: str, group: str | None = None) -> Any:
    return typer.Option(*names, help=help, show_default=False, rich_help_panel=group)


def source(name: str) -> dict[str, str]:
    """FILE or FILE::NAME as a job names it, with a path that holds from any working folder."""
    file, _, inside = name.partition("::")
    if not file:
        raise InputError("A file's name is empty. Give its path.")
    from ...storage.access import as_location

    place = file if "://" in file else as_location(Path(file).expanduser().absolute())
    return {"source": place} | ({"name": inside} if inside else {})


def _file(path: str, name: str) -> Changes:
    return {path: source(name)}


def _angles(path: str, given: str) -> Changes:
    is_range = re.fullmatch(r"[-+.eE0-9]+(:[-+.eE0-9]+)+", given)
    return {path: given if is_range else source(given)}


def _psf(path: str, given: str) -> Changes:
    return {path: given if kinds.is_psf_model(given) and not Path(given).exists() else source(given)}


def _support(path: str, given: str) -> Changes:
    return {path: given if kinds.is_auto(given) and not Path(given).exists() else source(given)}


def _rule_or_number(path: str, given: str) -> Changes:
    try:
        return {"lambda.value": float(given), path: None}
    except ValueError:
        return {"lambda.value": None, path: given}


@dataclass(frozen=True)
class _Form:
    """How a kind of value is typed."""

    metavar: str
    type: Any = str
    changes: Callable[[str, Any], Changes] = lambda path, value: {path: value}


_FORMS: dict[type[kinds.Kind], Callable[[Any], _Form]] = {
    kinds.Number: lambda kind: _Form("|".join(["X", *kind.words]), str if kind.words else float),
    kinds.Whole: lambda kind: _Form("N", int),
    kinds.Wholes: lambda kind: _Form("N,N"),
    kinds.Numbers: lambda kind: _Form("X,X"),
    kinds.Switch: lambda kind: _Form("", bool),
    kinds.Choice: lambda kind: _Form("|".join(kind.words)),
    kinds.Name: lambda kind: _Form("NAME"),
    kinds.RuleOrNumber: lambda kind: _Form("RULE|NUMBER", changes=_rule_or_number),
    kinds.Text: lambda kind: _Form("TEXT"),
    kinds.Rectangle: lambda kind: _Form("Y0:Y1,X0:X1"),
    kinds.Interval: lambda kind: _Form("LO:HI"),
    kinds.Span: lambda kind: _Form("A:B"),
    kinds.Array: lambda kind: _Form("FILE", changes=_file),
    kinds.Angles: lambda kind: _Form("FILE|FIRST:LAST:COUNT", changes=_angles),
    kinds.Psf: lambda kind: _Form("FILE|MODEL", changes=_psf),
    kinds.Support: lambda kind: _Form("FILE|auto", changes=_support),
    kinds.Levels: lambda kind: _Form("N|A,B"),
    kinds.Like: lambda kind: _Form("RESULT.zarr", changes=_file),
    kinds.Earlier: lambda kind: _Form("RESULT.zarr", changes=_file),
}


def _form(option: Option) -> _Form:
    return _FORMS[type(option.kind)](option.kind)


def _parameter(option: Option) -> inspect.Parameter:
    form, names = _form(option), option.flag_names
    if form.type is bool:
        flag = switch(option.description, *(f"{name}/--no-{name[2:]}" for name in names), group=option.group)
    else:
        flag = text(option.description, option.metavar or form.metavar, *names, group=option.group)
    annotation: Any = Annotated[form.type | None, flag]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


_EVERYDAY, _EXECUTION = Group.EVERYDAY, Group.EXECUTION
Server = Annotated[
    str | None,
    typer.Option(
        help="The address of a flexrecon service.",
        metavar="URL",
        envvar="FLEXRECON_SERVER",
        rich_help_panel=_EXECUTION,
    ),
]
Json = Annotated[bool, switch("Print one JSON object.", "--json", group=_EVERYDAY)]
Bits = Annotated[int | None, text("Write integers, with their scale beside them.", "8|16", group=Group.EXPORT)]
Overwrite = Annotated[bool, switch("Replace an existing output.", "--overwrite", group=_EVERYDAY)]


@dataclass
class Running:
    """What is no part of the job. `workers` and `threads` are the job's, and also size the cluster that is started."""

    out: Annotated[
        str | None,
        text(
            ".zarr, .npy, .tif, .fits, .h5, .mrc, .nii, .csv, .png, or FOLDER/ for numbered slices. In a series, "
            "{name} stands for each input's.",
            *("OUT", "-o", "--output"),
            group=_EVERYDAY,
        ),
    ] = None
    bits: Bits = None
    report: Annotated[
        Path | None, text("Also write a page with slices, the fit and the findings.", "FILE.html", group=Group.EXPORT)
    ] = None
    overwrite: Overwrite = False
    dry_run: Annotated[bool, switch("Show the plan and its estimates, and stop.", "--dry-run", group=_EVERYDAY)] = False
    json: Json = False
    strict: Annotated[
        bool, switch("Exit with 3 if there is a warning, after writing.", "--strict", group=_EVERYDAY)
    ] = False
    workers: int | None = None
    threads: int | None = None
    memory_limit: Annotated[
        str | None, text("Of each worker that is started, such as 4GB.", "SIZE", group=_EXECUTION)
    ] = None
    dashboard: Annotated[bool, switch("Serve the Dask dashboard while solving.", "--dashboard", group=_EXECUTION)] = (
        False
    )
    scheduler: Annotated[str | None, text("Use an existing Dask cluster.", "ADDRESS", group=_EXECUTION)] = None
    slurm: Annotated[
        Path | None, text("Run on SLURM jobs, whose number and size this file gives.", "FILE", group=_EXECUTION)
    ] = None
    server: Server = None
    psf_out: str | None = None  # which only deblur offers

    def __post_init__(self) -> None:
        for name in ("workers", "threads"):
            if (value := getattr(self, name)) is not None:
                count(value, f"--{name}")

    @property
    def output(self) -> Path | None:
        return None if self.out is None else Path(self.out)


def job_flags(offers: Callable[[Option], bool]) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the flags of the options that it `offers`. It gets them as `changes` and `running`."""
    options = [option for option in declared(Options) if option.flag_names and offers(option)]

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def gathered(**values: Any) -> None:
            changes: Changes = {}
            for option in options:
                if values[option.name] is not None:
                    changes |= _form(option).changes(option.path, values[option.name])
            running = Running(
                **{field.name: values[field.name] for field in fields(Running) if field.name != "psf_out"}
            )
            command(**{p.name: values[p.name] for p in own}, changes=changes, running=running)

        own = [p for p in inspect.signature(command).parameters.values() if p.name not in ("changes", "running")]
        shared = [p for p in inspect.signature(Running).parameters.values() if p.name != "psf_out"]
        parameters = {p.name: p for p in (*own, *shared)}
        parameters |= {option.name: _parameter(option) for option in options}
        keywords = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters.values()]
        vars(gathered)["__signature__"] = inspect.Signature(keywords)
        gathered.__annotations__ = {p.name: p.annotation for p in keywords}
        return gathered

    return decorate


def for_any(operators: tuple[str, ...]) -> Callable[[Option], bool]:
    return lambda option: any(operator in option.operators for operator in operators)


def for_all(option: Option) -> bool:
    """For a command whose operator is in a file."""
    return option.operators == OPERATORS
