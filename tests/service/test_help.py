"""`--help`, and the other places that are made from the declared options."""

import re

import pytest

from support import option_table, surface
from support.commands import flexrecon

_GROUPS = "flexrecon", "flexrecon jobs", "flexrecon datasets", "flexrecon users"
COMMANDS = {name: found for name, found in surface.commands().items() if name not in _GROUPS}


@pytest.mark.parametrize("command", COMMANDS)
def test_help_has_short_titled_groups_and_an_example_that_parses(command):
    groups = dict(re.findall(r"(?m)^(\S[^\n]*):\n((?:  .*\n)+)", flexrecon(*command.split()[1:], "--help").out))
    assert max(len(re.findall(r"(?m)^  -", text)) for text in groups.values()) <= 16
    if "The solver" in groups:
        assert next(title for title in groups if title != "Arguments") == "Everyday"
    known = {flag.rstrip("=") for flag in COMMANDS[command]["flags"]}
    assert groups["Example"].startswith(f"  {command}")
    assert set(re.findall(r" (--?[a-z][a-z-]*)", groups["Example"])) <= known


def test_the_docs_table_is_that_of_the_declarations():
    assert option_table.PAGE.read_text() == option_table.page_with_table(), (
        "Run: cd tests; python -m support.option_table"
    )
