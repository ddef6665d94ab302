"""The command line that makes a job description."""

import copy
import shlex
from collections.abc import Iterator, Mapping
from typing import Any

from ...solvers.options.declaration import CT, declared
from ...solvers.options.job import Options
from ...solvers.problem.result import Reason
from ...workers.job.description import references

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


def _file(array: dict[str, Any]) -> str:
    if not (file := array.get("source")):
        raise _NoFlagError
    return f"{file}::{array['name']}" if array.get("name") else file


def _flag(path: str, value: Any) -> list[str]:
    if path not in _FLAGS or (isinstance(value, list) and path in _FROM_FILES):
        raise _NoFlagError
    if isinstance(value, bool):
        return [_FLAGS[path] if value else f"--no-{_FLAGS[path][2:]}"]
    if isinstance(value, dict):
        return [_FLAGS[path], _file(value)]
    return [_FLAGS[path], ",".join(map(str, value)) if isinstance(value, list) else str(value)]


def on_its_own(record: dict[str, Any], recipe: Any, uploads: Mapping[str, str]) -> dict[str, Any]:
    """The job without what only its service knows. `uploads` are the names of the files of datasets."""
    job, summary = copy.deepcopy(record.get("asked", record["job"])), record["summary"]
    for array in references(job):
        if array.get("dataset") in uploads:
            array["source"] = uploads[array.pop("dataset")]
    if "job" in job.get("like", ()):
        job["like"] = {"recipe": recipe}
    if job.pop("continue_from", None) or summary["reason"] == Reason.CANCELLED:  # in one go, and as far as it came
        job["method"] = job.get("method", {}) | {"iterations": max(summary["iterations"], 1)}
    return job


def packing(uploads: Mapping[str, str]) -> Iterator[str]:
    """A folder is uploaded as an archive, which its owner may never have had."""
    for name in uploads.values():
        if name.endswith(".tar"):
            archive, folder = shlex.quote(f"./{name}"), shlex.quote(f"./{name.removesuffix('.tar')}")
            yield f"[ -e {archive} ] || tar -cf {archive} {folder}"


def command_for(job: dict[str, Any]) -> str | None:
    """None where the job needs `flexrecon run`."""
    beam, fields = job["operator"]["type"], dict(_fields(job))
    if "lambda.value" in fields:
        fields.pop("lambda.rule", None)
    try:
        data = _file(job["data"])
        if beam in CT:
            words = ["ct", data, *{"cone": ["--cone"], "fan": ["--no-cone"]}.get(beam, [])]
        else:
            words = ["deblur", data] if beam == "blur" else ["solve", _file(fields["operator.matrix"]), data]
        for path, value in fields.items():
            words += [] if path in _IN_COMMAND else _flag(path, value)
    except _NoFlagError:
        return None
    return shlex.join(["flexrecon", *words])
