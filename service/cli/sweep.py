"""`flexrecon sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from ...solvers.common.errors import InputError
from .flags import Changes, Running, for_all, job_flags
from .printing import say, say_json, say_table, tell

_FORMATS = ("zarr", "csv", "png")
_ROWS = 30


def _say_ranking(status: dict[str, Any]) -> None:
    from ...storage.sweeps import ASSESSED, figures_of

    members = sorted(status["members"], key=lambda member: member["rank"] or float("inf"))
    names = list(dict.fromkeys(name for member in members for name in member["parameters"]))
    results = [status["score"], "lambda", "iterations", "seconds"]
    results += [name for name in ASSESSED if any(name in figures_of(member["summary"]) for member in members)]
    rows = (
        [m["rank"], *map(m["parameters"].get, names), *map(figures_of(m["summary"]).get, results), m["status"]]
        for m in members[:_ROWS]
    )
    say_table(["rank", *names, *results, "status"], rows)
    if len(members) > _ROWS:
        say(f"The other {len(members) - _ROWS} members are in the CSV file.")


@job_flags(for_all)
def sweep(
    campaign: Annotated[Path, typer.Argument(help="A campaign: JSON, TOML or YAML.")],
    changes: Changes,
    running: Running,
) -> None:
    """Run a job over a grid of parameters, and rank the results.

    Writes OUT.zarr with every image, OUT.csv with the table, and OUT.png with a contact sheet.
    """
    from ...workers.job.campaign import Campaign
    from ...workers.job.description import with_changes
    from ...workers.job.fields import parse
    from ...workers.job.files import read_description
    from .. import outputs
    from .execution import exit_if_warned, require_one_place
    from .inputs import file_source, require_kept
    from .local_sweep import sweep_here
    from .work_folder import WorkFolder, unused

    require_one_place(running)
    if flag := "--report" if running.report else running.bits and "--bits":
        raise InputError(f"{flag} is for one job. A sweep writes a table and a contact sheet: leave it out.")
    parsed = parse(Campaign, read_description(campaign))
    # These two size the cluster that the members share.
    changes = {path: value for path, value in changes.items() if path not in ("execution.workers", "execution.threads")}
    parsed = parsed.model_copy(update={"job": with_changes(parsed.job, changes)})
    output = running.output or unused(f"{campaign.stem}-flexrecon", *(f".{name}" for name in _FORMATS))
    if output.name in ("", "..") or output.suffix.lower().lstrip(".") not in ("", *_FORMATS):
        raise InputError(f"A sweep writes .zarr, .csv and .png files, not {output}. Give -o NAME.zarr.")
    files = {format: output.with_suffix(f".{format}") for format in _FORMATS}
    written, work = [] if running.dry_run else list(files.values()), WorkFolder(files["zarr"])
    with file_source(output) as source:
        require_kept(written, map(parsed.member, parsed.points()), source)
    for path in written:
        outputs.require_writable(path, running.overwrite or work.may_replace(path))
    if running.server:
        from .remote import sweep_on_server

        status = sweep_on_server(parsed.model_dump(mode="json", exclude_none=True), running.server, files)
    elif not (status := sweep_here(parsed, running, files)):
        return
    for detail in dict.fromkeys(member["error"]["detail"] for member in status["members"] if member["error"]):
        tell(f"Warning: a member failed: {detail}")
    if running.json:
        say_json(status | {"outputs": list(files.values())})
    else:
        _say_ranking(status)
        is_written = status["status"] != "dismissed" or work.may_replace(files["zarr"])
        say(f"Wrote {', '.join(map(str, files.values()))}.") if is_written else None
    if status["status"] == "successful":
        exit_if_warned(running, *(member["summary"] for member in status["members"] if member["summary"]))
    raise typer.Exit({"successful": 0, "dismissed": 130}.get(status["status"], 1))
