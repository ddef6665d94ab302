"""The public surface as plain data. Run as a script, it prints the file that a release adds to tests/released."""

import dataclasses
import inspect
import json
import tempfile

import flexrecon.plugins
import flexrecon.service
import flexrecon.solvers
import typer
from flexrecon.service.cli import app


def _parameters(function):
    """Each one's name, whether it may be given by position, and its default."""
    return [
        [p.name, p.kind is not p.KEYWORD_ONLY, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def _members(value):
    if issubclass(value, BaseException):
        return [base.__name__ for base in value.__mro__]
    if dataclasses.is_dataclass(value):
        return [field.name for field in dataclasses.fields(value)]
    return list(getattr(value, "__members__", ()))


def library():
    signatures, members = {}, {}
    for package in (flexrecon.solvers, flexrecon.service):
        for name in package.__all__:
            value = getattr(package, name)
            if inspect.isclass(value) and (found := _members(value)):
                members[name] = found
                continue
            signatures[name] = _parameters(value)
            methods = [m for m in vars(value) if m[0] != "_"] if name == "Client" else ["forward", "adjoint"]
            for method in filter(lambda method, value=value: hasattr(value, method), methods):
                signatures[f"{name}.{method}"] = _parameters(getattr(value, method))
    signatures |= {
        f"flexrecon.{name}": _parameters(getattr(flexrecon, name)) for name in flexrecon.__all__ if name[0] != "_"
    }
    members["flexrecon.plugins"] = flexrecon.plugins.__all__
    return {"signatures": signatures, "members": members}


def commands(command=None, path="flexrecon"):
    """For each command, its arguments in order, and its flags with `=` where they take a value."""
    command = command or typer.main.get_command(app)
    options = [p for p in command.params if p.param_type_name == "option"]
    flags = [flag + "=" * (not p.is_flag) for p in options for flag in (*p.opts, *p.secondary_opts)]
    found = {path: {"arguments": [p.name for p in command.params if p not in options], "flags": sorted(flags)}}
    for name, inner in getattr(command, "commands", {}).items():
        found |= commands(inner, f"{path} {name}")
    return found


def api(document):
    """From the OpenAPI document: each route's parameters, and each schema's fields."""
    routes = {
        f"{verb.upper()} {path}": sorted(parameter["name"] for parameter in route.get("parameters", ()))
        for path, verbs in document["paths"].items()
        for verb, route in verbs.items()
    }
    schemas = document["components"]["schemas"]
    return {
        "routes": routes,
        "fields": {name: sorted(schema.get("properties", ())) for name, schema in schemas.items()},
    }


if __name__ == "__main__":
    from .processes import Service

    with tempfile.TemporaryDirectory() as folder, Service(folder) as service:
        document = service.http.get(f"{service.url}/openapi.json").json()
    surface = library() | {"commands": commands()} | api(document)
    lines = [
        f' "{part}": {{\n' + ",\n".join(f"  {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items()) + "\n }"
        for part, entries in surface.items()
    ]
    print("{\n" + ",\n".join(lines) + "\n}")
