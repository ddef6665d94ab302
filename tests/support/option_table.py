"""The table of options in docs/jobs.md, from their declarations. Run as a script, it rewrites that table."""

import re

from flexrecon.solvers.options.declaration import CT, OPERATORS, Group, declared
from flexrecon.solvers.options.job import Options

from .optional import ROOT

PAGE = ROOT / "docs/jobs.md"


def _row(option):
    words = getattr(option.kind, "words", ())
    meaning = option.help + (f" {', '.join(f'`{word}`' for word in words)}." if len(words) > 1 else "")
    flag = f"`{option.flag_names[0]}`" if option.flag_names else ""
    only = "" if option.operators == OPERATORS else ", ".join(option.operators).replace(", ".join(CT), "CT")
    return f"| `{option.path}` | {flag} | {meaning} | {option.default} | {only} |"


def page_with_table():
    lines = ["| Field | Flag | Meaning | Default | Only for |", "|---|---|---|---|---|"]
    for group in Group:
        lines += [f"| **{group}** | | | | |", *(_row(option) for option in declared(Options) if option.group == group)]
    table = "\n".join(["<!-- options -->", *lines, "<!-- end -->"])
    return re.sub(r"(?s)<!-- options -->.*?<!-- end -->", lambda _: table, PAGE.read_text())


if __name__ == "__main__":
    PAGE.write_text(page_with_table())
