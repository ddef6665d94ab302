"""The declared options as the web page's form shows them."""

from typing import Any

from ...solvers.options import kinds
from ...solvers.options.declaration import CT, Group, Option, declared
from ...solvers.options.job import Options


def _fields(option: Option) -> list[dict[str, Any]]:
    """`input` is "file", "text", "number", "lambda" (a rule or a number), or the words to choose from."""
    kind, label = option.kind, option.label or option.name.replace("_", " ").capitalize()
    field = {
        "label": label,
        "path": option.path,
        "input": "text",
        "hint": option.default,
        "help": option.help,
        "flags": option.flag_names,
        "operators": option.operators,
        "group": option.group,
    }
    file = field | {"label": f"{label} file", "input": "file"}
    match kind:
        case kinds.Angles():
            return [field, file | {"group": Group.DATA}]
        case kinds.Psf():
            hint = "gaussian:FWHM, moffat:FWHM,BETA, stars, widefield, confocal or light-sheet"
            return [file, field | {"label": "PSF model", "hint": hint, "group": Group.GEOMETRY}]
        case kinds.Support():
            return [file, field | {"input": {"auto": "auto"}, "hint": "none", "operators": CT}]
        case kinds.Array():
            return [file]
        case kinds.Like():
            return [field | {"path": f"{option.path}.job", "hint": "the id of one whose recipe to take"}]
        case kinds.Earlier() | kinds.Arrays():  # a job's own page continues it, and further files have their own place
            return []
        case kinds.Choice():
            return [field | {"input": {word: word for word in kind.words}}]
        case kinds.Switch():
            return [field | {"input": {"true": "on", "false": "off"}}]
        case kinds.RuleOrNumber():
            return [field | {"input": "lambda"}]
        case kinds.Number():
            return [field | {"input": "number"}]
        case _:
            return [field]


def form_fields() -> dict[str, list[dict[str, Any]]]:
    """By the title of their group, the everyday ones first."""
    fields = [field for option in declared(Options) for field in _fields(option)]
    return {group: [field for field in fields if field["group"] == group] for group in Group}
