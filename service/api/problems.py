"""Errors as RFC 9457 problem documents."""

import json
import logging
from http import HTTPStatus
from typing import Any

import sqlalchemy.exc
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.routing import compile_path

from ...solvers.common.errors import InputError, is_full_disk
from ...storage.access import ForbiddenError
from ...storage.catalogue.database import ConflictError, QueueFullError, QuotaError, no_such
from ...storage.limits import TooLargeError
from ...workers.errors import explain
from ...workers.job.fields import DescriptionError
from ..operation.failures import problem

MEDIA_TYPE = "application/problem+json"
NO_DATABASE = "The catalogue's database does not answer, or its disk is full. Try again later."
_EXTRA_HEADERS = {"unauthorised": {"WWW-Authenticate": "Bearer"}, "queue-full": {"Retry-After": "30"}}
_INPUT_KINDS = {
    TooLargeError: "too-large",
    ForbiddenError: "forbidden",
    ConflictError: "conflict",
    QueueFullError: "queue-full",
    QuotaError: "over-quota",
}


class FieldProblem(BaseModel):
    pointer: str
    detail: str


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    errors: list[FieldProblem] = []


class Refusal(Exception):
    def __init__(self, kind: str, detail: str) -> None:
        self.kind, self.detail = kind, detail


def not_found(kind: str, id: str) -> Refusal:
    return Refusal("not-found", no_such(kind, id))


def _as_response(document: dict[str, Any], headers: Any = None) -> Response:
    return Response(json.dumps(document), document["status"], headers, MEDIA_TYPE)


def respond(kind: str, detail: str, **others: Any) -> Response:
    return _as_response(problem(kind, detail) | others, _EXTRA_HEADERS.get(kind))


def _handle(request: Request, error: Exception) -> Response:
    if isinstance(error, Refusal):
        return respond(error.kind, error.detail)
    if isinstance(error, DescriptionError):
        fields = [{"pointer": pointer, "detail": detail} for pointer, detail in error.errors[:100]]
        return respond("invalid-input", str(error), errors=fields)
    if isinstance(error, InputError):
        return respond(_INPUT_KINDS.get(type(error), "invalid-input"), str(error))
    if isinstance(error, RequestValidationError):
        return respond("invalid-input", " ".join(f"{e['loc'][-1]}: {e['msg']}." for e in error.errors()[:5]))
    if isinstance(error, HTTPException):
        status, headers = HTTPStatus(error.status_code), error.headers
        for path, methods in request.app.openapi()["paths"].items() if status == 405 else ():
            if compile_path(path)[0].match(request.url.path):  # Starlette names only the methods of the first route
                headers = {"Allow": ", ".join(methods).upper()}
        detail = f"{request.method} {request.url.path[:200]}: {status.phrase.lower()}. The routes are listed at /docs."
        return _as_response(
            {"type": "about:blank", "title": status.phrase, "status": status, "detail": detail}, headers
        )
    if isinstance(error, ClientDisconnect):
        return respond("bad-request", "The request broke off.")
    if is_full_disk(error):
        return respond("disk-full", "The service's disk is full. Remove old jobs and datasets, and try again.")
    logging.getLogger("flexrecon").error("%s %r failed", request.method, request.url.path, exc_info=error)
    if isinstance(error, sqlalchemy.exc.OperationalError | sqlalchemy.exc.TimeoutError):
        return respond("unavailable", NO_DATABASE)
    return respond("internal-error", explain(error) if isinstance(error, MemoryError) else "The cause is in its log.")


def install(app: FastAPI) -> None:
    known = (Refusal, InputError, RequestValidationError, HTTPException, ClientDisconnect, OSError)
    for kind in (*known, sqlalchemy.exc.SQLAlchemyError, Exception):
        app.add_exception_handler(kind, _handle)
