"""What stands before every route: who asks, what they may reach, and the limits on bodies.

All of it is settled before a body is read. A route that is not provided for here is the administrator's alone.
"""

import hashlib
import hmac
import time
from urllib.parse import urlsplit

from sqlalchemy.exc import SQLAlchemyError
from starlette.concurrency import run_in_threadpool
from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from ...storage.catalogue.users import ADMINISTRATOR, User
from ...storage.store import ID
from ..operation.state import Service
from .problems import NO_DATABASE, Refusal, not_found, respond

COOKIE = "flexrecon"
THINGS = {"datasets": "dataset", "jobs": "job", "campaigns": "campaign", "series": "series"}  # each has a maker
_OWN = ("about", "session", "form", "uploads")  # which show each user only their own
_OPEN = ("/v1/health", "/v1/ready")
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY")]


def session_of(service: Service, user: User) -> str:
    """What a signed-in browser sends. It hides the token, and ends when that changes."""
    proof = hmac.new(service.token.encode(), f"session {user.token_hash}".encode(), hashlib.sha256)
    return f"{user.id or ''}.{proof.hexdigest()}"


def same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


def _bearer(request: HTTPConnection) -> str:
    scheme, _, token = request.headers.get("authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def _is_from_the_page(request: HTTPConnection) -> bool:
    """Another site can make a browser send its cookie, but with no header of its choice and under its own origin."""
    if request.scope["type"] == "websocket":
        hosts = request.headers.get("host"), request.headers.get("x-forwarded-host")
        return urlsplit(request.headers.get("origin", "")).netloc in hosts
    return request.scope["method"] == "GET" or request.headers.get("x-requested-with") == "flexrecon"


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self.app, self.service = app, service

    def _user(self, request: HTTPConnection) -> User | None:
        if token := _bearer(request):
            return self.service.users.with_token(token)
        id = (session := request.cookies.get(COOKIE, "")).partition(".")[0]
        user = self.service.users.with_id(id) if ID.fullmatch(id) else ADMINISTRATOR
        return user if user and same(session, session_of(self.service, user)) and _is_from_the_page(request) else None

    def _require_right(self, user: User, path: str, method: str) -> None:
        part, id, *_ = *path.split("/")[2:], "", ""
        if part not in (*THINGS, *_OWN):
            raise Refusal("forbidden", "Only the administrator may ask for this. The routes are listed at /docs.")
        if not (id and (kind := THINGS.get(part))):
            return
        if not (right := ID.fullmatch(id) and self.service.shares.right(user, kind, id)):
            raise not_found(kind, id)
        if right == "read" and method != "GET":
            raise Refusal("forbidden", f"This {kind} is shared with you to read. Ask its maker, or submit your own.")

    def _admitted(self, request: HTTPConnection, path: str) -> Service:
        try:
            if not (user := self._user(request)):
                raise Refusal("unauthorised", "Send your token as the header 'Authorization: Bearer TOKEN'.")
            if user.id:
                self._require_right(user, path, request.scope.get("method", "GET"))
        except SQLAlchemyError:
            raise Refusal("unavailable", NO_DATABASE) from None
        return self.service.for_user(user)

    async def _service_for(self, request: HTTPConnection) -> Service:
        path = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
        if not path.startswith("/v1") or path in _OPEN or same(_bearer(request), self.service.token):
            return self.service
        return await run_in_threadpool(self._admitted, request, path)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        request, settings, began, received = HTTPConnection(scope), self.service.settings, time.monotonic(), 0
        flag = "max_upload" if scope["path"].endswith("/v1/datasets") or "/v1/uploads/" in scope["path"] else "max_body"
        limit = getattr(settings, flag)
        too_large = f"The body is over the limit of {limit:,} bytes. Send less, or raise --{flag.replace('_', '-')}."

        async def limited() -> Message:
            nonlocal received
            message = await receive()
            if (received := received + len(message.get("body", b""))) > limit:
                raise Refusal("too-large", too_large)
            return message

        async def observed(message: Message) -> None:
            if message["type"] == "http.response.start":
                message["headers"] = [*message["headers"], *_HEADERS]
                method = scope["method"] if scope["method"] in ("GET", "POST", "PUT", "DELETE") else "other"
                self.service.metrics.requests.labels(method, int(message["status"])).observe(time.monotonic() - began)
            await send(message)

        app = self.app
        try:
            request.state.service = await self._service_for(request)
            if int(request.headers.get("content-length", 0)) > limit:
                raise Refusal("too-large", too_large)
        except Refusal as refusal:
            app = respond(refusal.kind, refusal.detail) if scope["type"] == "http" else WebSocketClose()
        await app(scope, limited, observed)
