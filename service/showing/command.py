"""The command line that makes a job description."""

import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from ...solvers.options.declaration import CT, declared
from ...solvers.options.job import Options

_FLAGS = {option.path: option.flag_names[0] for option in declared(Options) if option.flag_names}
_FLAGS["lambda.value"] = _FLAGS["lambda.rule"]
_SECTIONS = ("data", "operator", "penalty", "method", "lambda", "export", "execution")
_IN_COMMAND = ("name", "data.source", "data.dataset", "data.name", "operator.type", "operator.matrix")
_FROM_FILES = ("operator.angles", "operator.vectors", "data.shifts")  # which a flag cannot list


class _NoFlagError(Exception):
    """Only a description can say it."""


def _fields(job: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    for key, value in job.items():
        yield from ((f"{key}.{name}", inner) for name, inner in value.items()) if key in _SECTIONS else [(key, value)]


def _file(array: dict[str, Any], uploads: Mapping[str, str]) -> str:
    if not (file := array.get("source") or uploads.get(array.get("dataset", ""))):
        raise _NoFlagError
    return f"{file}::{array['name']}" if array.get("name") else file


def _flag(path: str, value: Any, uploads: Mapping[str, str]) -> list[str]:
    if path not in _FLAGS or (isinstance(value, list) and path in _FROM_FILES):
        raise _NoFlagError
    if isinstance(value, bool):
        return [_FLAGS[path] if value else f"--no-{_FLAGS[path][2:]}"]
    if isinstance(value, dict):
        return [_FLAGS[path], _file(value, uploads)]
    return [_FLAGS[path], ",".join(map(str, value)) if isinstance(value, list) else str(value)]


def command_for(job: dict[str, Any], uploads: Mapping[str, str]) -> str | None:
    """`uploads` are the names of the files of datasets. None where the job needs `flexrecon run`."""
    beam, fields = job["operator"]["type"], dict(_fields(job))
    if "lambda.value" in fields:
        fields.pop("lambda.rule", None)
    try:
        data = _file(job["data"], uploads)
        if beam in CT:
            words = ["ct", data, *{"cone": ["--cone"], "fan": ["--no-cone"]}.get(beam, [])]
        else:
            words = ["deblur", data] if beam == "blur" else ["solve", _file(fields["operator.matrix"], uploads), data]
        for path, value in fields.items():
            words += [] if path in _IN_COMMAND else _flag(path, value, uploads)
    except _NoFlagError:
        return None
    return shlex.join(["flexrecon", *words])
