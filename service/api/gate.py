"""What stands before every route: the token, and the limits on bodies. Both act before a body is read."""

import hashlib
import hmac
import time

from starlette.requests import HTTPConnection
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ..operation.state import Service
from .problems import Refusal, respond

COOKIE = "flexrecon"
_OPEN = ("/v1/health", "/v1/ready")
_HEADERS = [(b"x-content-type-options", b"nosniff"), (b"x-frame-options", b"DENY")]


def reading_pass(token: str) -> str:
    """What a signed-in browser sends with pictures and downloads. It allows nothing but GET, and hides the token."""
    return hmac.new(token.encode(), b"reading pass", hashlib.sha256).hexdigest()


def same(given: str, wanted: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), wanted.encode())


class Gate:
    def __init__(self, app: ASGIApp, service: Service) -> None:
        self.app, self.service, self.reading_pass = app, service, reading_pass(service.token)

    def _admits(self, request: HTTPConnection) -> bool:
        path = request.scope["path"].removeprefix(request.scope.get("root_path", ""))
        if not path.startswith("/v1") or path in _OPEN:
            return True
        scheme, _, token = request.headers.get("authorization", "").partition(" ")
        if scheme:
            return scheme.lower() == "bearer" and same(token.strip(), self.service.token)
        return request.scope["method"] == "GET" and same(request.cookies.get(COOKIE, ""), self.reading_pass)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        request, settings, began, received = HTTPConnection(scope), self.service.settings, time.monotonic(), 0
        flag = "max_upload" if scope["path"].endswith("/v1/datasets") else "max_body"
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
                method = scope["method"] if scope["method"] in ("GET", "POST", "DELETE") else "other"
                self.service.metrics.requests.labels(method, int(message["status"])).observe(time.monotonic() - began)
            await send(message)

        app = self.app
        if not self._admits(request):
            app = respond("unauthorised", "Send the service's token as the header 'Authorization: Bearer TOKEN'.")
        elif int(request.headers.get("content-length", 0)) > limit:
            app = respond("too-large", too_large)
        await app(scope, limited, observed)
