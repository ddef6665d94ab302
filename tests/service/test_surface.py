"""Every name, argument, flag, route and field of an earlier release is still there."""

import json

import pytest
from flexrecon.solvers.options.declaration import declared
from flexrecon.solvers.options.job import Options

from support import surface
from support.optional import ROOT


@pytest.fixture(params=sorted(ROOT.glob("tests/released/*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def lost(released, present):
    return {name: missing for name, items in released.items() if (missing := set(items) - set(present[name]))}


def test_calls_keep_their_arguments_order_and_defaults(released):
    present = surface.library()
    assert lost(released["members"], present["members"]) == {}
    for name, before in released["signatures"].items():
        now = present["signatures"][name]
        positional = [parameter for parameter in before if parameter[1]]
        assert now[: len(positional)] == positional, name
        assert [parameter for parameter in before if parameter not in now] == [], name
        assert [parameter for parameter in now if parameter[2] == "required" and parameter not in before] == [], name


def test_commands_keep_their_arguments_and_flags(released):
    present = surface.commands()
    for name, before in released["commands"].items():
        assert present[name]["arguments"] == before["arguments"]
        assert set(before["flags"]) - set(present[name]["flags"]) == set(), name


def test_the_api_keeps_its_routes_and_fields(released, service):
    present = surface.api(service.http.get(f"{service.url}/openapi.json").json())
    assert lost(released["routes"], present["routes"]) == lost(released["fields"], present["fields"]) == {}


def test_every_option_reaches_openapi_and_the_form(service):
    schemas = service.http.get(f"{service.url}/openapi.json").json()["components"]["schemas"]
    form = {
        field["path"] for fields in service.http.get(f"{service.url}/form.json").json().values() for field in fields
    }
    for option in declared(Options):
        section, _, key = option.path.rpartition(".")
        assert schemas[section.title() or "Job"]["properties"][key]["description"] == option.description
        has_own_control = option.path in ("continue_from", "data.join")  # a job's button, and the further files
        assert {option.path, f"{option.path}.job"} & form or has_own_control
