"""Job and campaign descriptions in JSON, TOML and YAML files."""

import json
import tomllib
from pathlib import Path
from typing import Any

from ...solvers.common.errors import InputError
from ...storage.access import as_location, is_url
from ...storage.readers.text import decode
from .description import references
from .fields import Section

_MOST_VALUES = 1_000_000  # YAML aliases can make a few lines stand for billions
_MOST_DEPTH = 16


def _yaml(text: str) -> Any:
    import yaml

    class Loader(yaml.SafeLoader):
        """YAML 1.1 reads 0:45:10 as a number in base 60."""

        def construct_object(self, node: Any, deep: bool = False) -> Any:
            if isinstance(node, yaml.ScalarNode) and ":" in node.value:
                return node.value
            return super().construct_object(node, deep)

    try:
        return yaml.load(text, Loader)
    except yaml.YAMLError as error:
        raise ValueError(" ".join(str(error).split())) from error


def _standard(value: Any, budget: list[int], depth: int = 0) -> Any:
    """A copy with keys in their standard spelling, so that files can be found in it before it is validated."""
    budget[0] -= 1
    if budget[0] < 0 or depth > _MOST_DEPTH:
        raise ValueError("it is too large or too deeply nested")
    if isinstance(value, dict):
        return {Section.standard_key(key): _standard(item, budget, depth + 1) for key, item in value.items()}
    return [_standard(item, budget, depth + 1) for item in value] if isinstance(value, list) else value


def standardised(description: Any) -> Any:
    return _standard(description, [_MOST_VALUES])


def read_description(path: Path) -> dict[str, Any]:
    """A relative `source` is taken from the file's folder, or failing that from the working one."""
    try:
        text = "\n".join(decode(path.read_bytes()).splitlines())
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). Check the path.") from error
    parsers = {".json": json.loads, ".toml": tomllib.loads, ".yaml": _yaml, ".yml": _yaml}
    named, failure = parsers.get(path.suffix.lower()), None
    # A file that is not JSON may still pass for YAML, and mean something else.
    for parser in dict.fromkeys([named or json.loads, json.loads, tomllib.loads, named or _yaml]):
        try:
            description = standardised(parser(text))
        except (ValueError, RecursionError) as error:
            failure = failure or error
            continue
        if isinstance(description, dict):
            break
    else:
        raise InputError(f"{path.name} is not a description in JSON, TOML or YAML: {failure or 'it holds no keys'}.")

    def anchored(source: str) -> str:
        file, mark, name = source.partition("::")
        if is_url(file):
            return source
        here = Path(file).expanduser()
        beside = path.parent / here
        return as_location((here if here.exists() and not beside.exists() else beside).absolute()) + mark + name

    for reference in references(description):
        if isinstance(reference.get("source"), str):
            reference["source"] = anchored(reference["source"])
    cases = description.get("cases")
    for axes in (description.get("grid"), *(cases if isinstance(cases, list) else ())):
        if isinstance(axes, dict):
            for key in (key for key in axes if key.endswith(".source")):
                values = axes[key]
                axes[key] = [anchored(str(v)) for v in values] if isinstance(values, list) else anchored(str(values))
    return description
