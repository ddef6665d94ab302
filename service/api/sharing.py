"""Routes that let other users read a dataset, a job, a campaign or a series."""

from fastapi import APIRouter
from pydantic import BaseModel

from ..operation.state import Service
from .gate import THINGS
from .inputs import TheService, found

router = APIRouter(tags=["sharing"])


class Shared(BaseModel):
    users: list[str]


def _add_routes(plural: str, kind: str) -> None:
    def existing(service: Service, id: str) -> str:
        found(lambda id: service.shares.right(service.user, kind, id), id, kind)
        return id

    @router.get(f"/{plural}/{{id}}/shares", name=f"get_{kind}_shares")
    def get_shares(service: TheService, id: str) -> Shared:
        """Only its maker is told of the others who may read it."""
        names = service.shares.names(existing(service, id))
        is_own = service.shares.right(service.user, kind, id) == "change"
        return Shared(users=[name for name in names if is_own or name == service.user.name])

    @router.put(f"/{plural}/{{id}}/shares/{{name}}", name=f"share_{kind}")
    def share(service: TheService, id: str, name: str) -> Shared:
        """They may read it and name it in their own jobs, but not change it."""
        service.shares.add(existing(service, id), service.users.named(name))
        return get_shares(service, id)

    @router.delete(f"/{plural}/{{id}}/shares/{{name}}", name=f"unshare_{kind}")
    def unshare(service: TheService, id: str, name: str) -> Shared:
        service.shares.remove(existing(service, id), service.users.named(name))
        return get_shares(service, id)


for _plural, _kind in THINGS.items():
    _add_routes(_plural, _kind)
