"""Options as the keywords of a library function."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import fields
from typing import Any, TypeVar, cast

from .declaration import Option

F = TypeVar("F", bound=Callable[..., Any])


def with_keywords(options: Any, offered: list[Option]) -> Callable[[F], F]:
    """Spell out a function's `**options` in its signature and at the end of its docstring, and refuse any others."""

    def decorate(function: F) -> F:
        signature = inspect.signature(function)
        own = [p for p in signature.parameters.values() if p.kind is not p.VAR_KEYWORD]
        added = [option for option in offered if option.name not in signature.parameters]
        declarations = {field.name: field for field in fields(options)}
        keywords = [
            inspect.Parameter(field.name, inspect.Parameter.KEYWORD_ONLY, default=field.default, annotation=field.type)
            for field in (declarations[option.name] for option in added)
        ]
        signature = signature.replace(parameters=own + keywords)

        @functools.wraps(function)
        def checked(*arguments: Any, **given: Any) -> Any:
            for name in given.keys() - signature.parameters.keys():
                raise TypeError(f"{function.__name__}() got an unexpected keyword argument {name!r}")
            return function(*arguments, **given)

        lines = [f"    {option.name}: {option.description}" for option in added]
        checked.__doc__ = "\n".join([inspect.getdoc(function) or "", "", "Options:", *lines])
        vars(checked)["__signature__"] = signature
        return cast(F, checked)

    return decorate
