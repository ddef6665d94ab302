"""`--help` in titled groups, with an example at its end."""

from typing import Any

from typer.core import TyperCommand

from ...solvers.options.declaration import Group

_OTHERS = "Options"


def title_of(parameter: Any) -> str:
    return (
        "Arguments"
        if parameter.param_type_name == "argument"
        else getattr(parameter, "rich_help_panel", None) or _OTHERS
    )


class GroupedCommand(TyperCommand):
    """Its epilog holds the examples, one to a line."""

    def format_options(self, ctx: Any, formatter: Any) -> None:
        records = [(title_of(parameter), parameter.get_help_record(ctx)) for parameter in self.get_params(ctx)]
        titles = ["Arguments", *Group, *(title for title, _ in records)]
        for title in dict.fromkeys(titles):
            if rows := [record for own, record in records if own == title and record]:
                with formatter.section(title):
                    formatter.write_dl(rows)

    def format_epilog(self, ctx: Any, formatter: Any) -> None:
        with formatter.section("Example"):
            for line in (self.epilog or "").splitlines():
                formatter.write(f"  {line}\n")
