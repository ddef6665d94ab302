"""`flexrecon jobs`: the jobs of a running service."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from .flags import Json, Overwrite, Server, switch, text
from .help import GroupedCommand
from .printing import say, say_json, say_summary, say_table

if TYPE_CHECKING:
    from ..client import Client

app = typer.Typer(
    help="List, show, cancel, retry and fetch the jobs of a service. The token is FLEXRECON_TOKEN.",
    rich_markup_mode=None,
)
Id = Annotated[str, typer.Argument(help="The job's id.")]
Limit = Annotated[int, typer.Option(help="The most to list.")]
Search = Annotated[str | None, text("Only those with this in their name.", "TEXT")]
Other = Annotated[str, typer.Argument(help="The other user's name.")]
Stop = Annotated[bool, switch("Stop sharing it with them.", "--stop")]


def say_shared(names: list[str]) -> None:
    say(f"It is shared with {', '.join(names) or 'nobody'}.")


def client_for(context: typer.Context, server: str | None) -> "Client":
    from ..client import Client

    # --server may stand before the subcommand too, and there it beats the variable.
    before = context.parent and context.parent.params.get("server")
    given = getattr(context.get_parameter_source("server"), "name", "") == "COMMANDLINE"
    return context.with_resource(Client(server if given else before or server))


def _say_status(status: dict[str, Any], as_json: bool) -> None:
    if as_json:
        return say_json(status)
    stage = f" ({status['stage']}, {status['progress']}%)" if status["stage"] else ""
    say(" ".join(filter(None, (status["id"], status["name"]))) + f": {status['status']}{stage}")
    if status["error"]:
        say(status["error"]["detail"])
    if status["summary"]:
        say_summary(status["summary"], False)


@app.callback(invoke_without_command=True)
def _default(context: typer.Context, server: Server = None, json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_jobs(context, server, json)


@app.command("list", cls=GroupedCommand, epilog="flexrecon jobs list --status running")
def list_jobs(
    context: typer.Context,
    server: Server = None,
    json: Json = False,
    status: Annotated[str | None, text("Only accepted, running, successful, failed or dismissed ones.", "S")] = None,
    limit: Limit = 50,
    search: Search = None,
) -> None:
    """The newest jobs."""
    jobs = client_for(context, server).jobs(status=status, limit=limit, search=search)
    if json:
        return say_json({"jobs": jobs})
    rows = (
        [
            j["id"],
            j["status"],
            j["created"][:19],
            j["job"]["operator"]["type"],
            j["iteration"],
            j.get("title", j["name"]),
        ]
        for j in jobs
    )
    say_table(["id", "status", "created (UTC)", "operator", "iterations", "name"], rows)


@app.command(cls=GroupedCommand, epilog="flexrecon jobs show ID")
def show(context: typer.Context, id: Id, server: Server = None, json: Json = False) -> None:
    """A job's status and summary."""
    _say_status(client_for(context, server).job(id), json)


@app.command(cls=GroupedCommand, epilog="flexrecon jobs cancel ID")
def cancel(context: typer.Context, id: Id, server: Server = None, json: Json = False) -> None:
    """Stop a job, and keep its last iterate."""
    client = client_for(context, server)
    _say_status(client.wait(client.cancel(id)["id"], timeout=10), json)


@app.command(cls=GroupedCommand, epilog="flexrecon jobs retry ID")
def retry(context: typer.Context, id: Id, server: Server = None, json: Json = False) -> None:
    """Run a failed job again, from its last checkpoint."""
    _say_status(client_for(context, server).retry(id), json)


@app.command("continue", cls=GroupedCommand, epilog="flexrecon jobs continue ID --iterations 100")
def continue_job(
    context: typer.Context,
    id: Id,
    iterations: Annotated[int | None, text("The most further iterations.", "N")] = None,
    tol: Annotated[float | None, text("A new stopping tolerance.", "X")] = None,
    server: Server = None,
    json: Json = False,
) -> None:
    """Submit a job that goes on from a finished one."""
    _say_status(client_for(context, server).continue_job(id, iterations=iterations, tol=tol), json)


@app.command(cls=GroupedCommand, epilog="flexrecon jobs share ID ada")
def share(context: typer.Context, id: Id, user: Other, stop: Stop = False, server: Server = None) -> None:
    """Let another user read a job and its result."""
    say_shared(client_for(context, server).share("jobs", id, user, stop=stop))


@app.command(cls=GroupedCommand, epilog="flexrecon jobs get ID -o volume.tif")
def get(
    context: typer.Context,
    id: Id,
    output: Annotated[
        str | None, text("Any format of the solving commands. [default: ID.zarr]", "OUT", "-o", "--output")
    ] = None,
    rows: Annotated[str | None, text("Only these rows.", "A:B")] = None,
    overwrite: Overwrite = False,
    server: Server = None,
) -> None:
    """Download a job's result."""
    from .. import outputs

    client = client_for(context, server)
    wanted = outputs.Output.of(output or f"{client.job(id)['id']}.zarr")
    outputs.require_writable(wanted.path, overwrite)
    with outputs.replacing(wanted.path) as fresh:
        outputs.fetch(client, id, wanted, fresh, rows)
    say(f"Wrote {wanted.path}.")
