"""`flexrecon datasets`: what has been uploaded to a running service."""

from typing import Annotated

import typer

from .flags import Json, Server
from .help import GroupedCommand
from .jobs import Limit, Other, Search, Stop, client_for, say_shared
from .printing import say, say_json, say_table

app = typer.Typer(help="List, share and remove the uploads on a service.", rich_markup_mode=None)


@app.callback(invoke_without_command=True)
def _default(context: typer.Context, server: Server = None, json: Json = False) -> None:
    if context.invoked_subcommand is None:
        list_datasets(context, server, json)


@app.command("list", cls=GroupedCommand, epilog="flexrecon datasets list --search walnut")
def list_datasets(
    context: typer.Context, server: Server = None, json: Json = False, limit: Limit = 50, search: Search = None
) -> None:
    """The newest datasets."""
    datasets = client_for(context, server).datasets(search=search, limit=limit)
    if json:
        return say_json({"datasets": datasets})
    rows = ([it["id"], it["created"][:19], f"{it['bytes']:,}", it.get("user"), it["filename"]] for it in datasets)
    say_table(["id", "created (UTC)", "bytes", "user", "file"], rows)


@app.command(cls=GroupedCommand, epilog="flexrecon datasets remove ID")
def remove(
    context: typer.Context, ids: Annotated[list[str], typer.Argument(help="The datasets' ids.")], server: Server = None
) -> None:
    """Results that were made from them stay."""
    client = client_for(context, server)
    for id in ids:
        client.delete_dataset(id)
        say(f"Removed {id}.")


@app.command(cls=GroupedCommand, epilog="flexrecon datasets share ID ada")
def share(
    context: typer.Context,
    id: Annotated[str, typer.Argument(help="The dataset's id.")],
    user: Other,
    stop: Stop = False,
    server: Server = None,
) -> None:
    """Let another user name a dataset in their jobs."""
    say_shared(client_for(context, server).share("datasets", id, user, stop=stop))
