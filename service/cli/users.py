"""`flexrecon users`: the accounts of a service. They are changed in its catalogue, whether or not it runs."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ...solvers.common.errors import InputError
from .flags import Json, switch, text
from .help import GroupedCommand
from .printing import say, say_json, say_table, tell

if TYPE_CHECKING:
    from ...storage.catalogue.users import Users

app = typer.Typer(
    help="Add, list, change and remove the users of a service.", rich_markup_mode=None, no_args_is_help=True
)
Name = Annotated[str, typer.Argument(help="The user's name.")]
Store = Annotated[str | None, text("The service's. [default: flexrecon-store]", "DIR|URL")]
Catalogue = Annotated[str | None, text("The service's. [default: SQLite in the store]", "URL")]
Roots = Annotated[list[str] | None, text("A place that their jobs may read. Repeatable.", "DIR|URL")]
Quota = Annotated[str | None, text("The most that they may store, or default for the service's.", "SIZE")]


def _users(context: typer.Context, store: str | None, database: str | None, *, create: bool = False) -> "Users":
    from ...storage.catalogue.database import Database
    from ...storage.catalogue.users import Users
    from ..operation.settings import ServiceSettings

    settings = ServiceSettings.from_flags({"store": store, "database": database})
    if not settings.database and not settings.folder.is_dir():
        if not create:
            raise InputError(f"There is no store at {settings.folder}. Give the service's --store or --database.")
        settings.folder.mkdir(parents=True)
        tell(f"Made the store {settings.folder}.")
    return Users(context.with_resource(closing(Database(settings.database_url))))


def _allowed(data_root: list[str] | None, quota: str | None) -> dict[str, Any]:
    """Only what is given: the variables of the same names are the administrator's."""
    from ..operation.settings import ServiceSettings

    is_default = quota == "default"
    given = ServiceSettings.from_flags({"data_root": data_root, "quota": None if is_default else quota})
    quotas = {"quota": None if is_default else given.quota} if quota else {}
    return ({"roots": given.roots()} if data_root else {}) | quotas


@app.command(cls=GroupedCommand, epilog="flexrecon users add ada --data-root /data/ada --quota 500GB")
def add(
    context: typer.Context,
    name: Name,
    store: Store = None,
    database: Catalogue = None,
    data_root: Roots = None,
    quota: Quota = None,
) -> None:
    """Print the new user's token. Only its hash is kept."""
    allowed = _allowed(data_root, quota)
    say(_users(context, store, database, create=True).add(name, **allowed))


@app.command("list", cls=GroupedCommand, epilog="flexrecon users list --store /srv/flexrecon")
def list_users(context: typer.Context, store: Store = None, database: Catalogue = None, json: Json = False) -> None:
    """Each with the bytes that they have stored."""
    users = _users(context, store, database)
    found = [{"name": it.name, "stored": users.usage(it), "quota": it.quota, "roots": it.roots} for it in users.all()]
    if json:
        return say_json({"users": found})
    rows = ([it["name"], it["stored"], it["quota"], ", ".join(it["roots"])] for it in found)
    say_table(["name", "stored", "quota", "data roots"], rows)


@app.command(cls=GroupedCommand, epilog="flexrecon users change ada --quota 1TB")
def change(
    context: typer.Context,
    name: Name,
    store: Store = None,
    database: Catalogue = None,
    data_root: Roots = None,
    no_data_root: Annotated[bool, switch("Take their data roots away.", "--no-data-root")] = False,
    quota: Quota = None,
    new_token: Annotated[bool, switch("Print a new token, and end the old one.", "--new-token")] = False,
) -> None:
    """Data roots that are given replace those that they had."""
    users, allowed = (
        _users(context, store, database),
        ({"roots": ()} if no_data_root else {}) | _allowed(data_root, quota),
    )
    user = users.named(name)
    if not (allowed or new_token):
        raise InputError("Nothing is to be changed. Give --data-root, --no-data-root, --quota or --new-token.")
    if allowed:
        users.change(user, **allowed)
    if new_token:
        say(users.new_token(user))


@app.command(cls=GroupedCommand, epilog="flexrecon users remove ada")
def remove(context: typer.Context, name: Name, store: Store = None, database: Catalogue = None) -> None:
    """End their token and cancel their jobs. What they stored stays, for the administrator."""
    from ...storage.catalogue.jobs import Jobs

    users = _users(context, store, database)
    users.remove(user := users.named(name))
    Jobs(users.database, 0).cancel(account=str(user.id))
    say(f"Removed {name}.")
