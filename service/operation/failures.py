"""The kinds of failure that the service names, in a response or in a job's record."""

from typing import Any

KINDS = {
    "bad-request": (400, "The request cannot be read"),
    "unauthorised": (401, "The token is missing or wrong"),
    "forbidden": (403, "That is not allowed"),
    "not-found": (404, "There is no such thing"),
    "result-not-ready": (404, "The job has no result"),
    "conflict": (409, "The request does not fit the present state"),
    "too-large": (413, "The request is too large"),
    "over-quota": (413, "The user's storage is full"),
    "invalid-input": (422, "The input cannot be used"),
    "queue-full": (429, "Too many jobs are waiting"),
    "job-failed": (500, "The job failed"),
    "internal-error": (500, "The service failed"),
    "unavailable": (503, "The service is not ready"),
    "disk-full": (507, "The disk is full"),
}


def problem(kind: str, detail: str) -> dict[str, Any]:
    status, title = KINDS[kind]
    return {"type": kind, "title": title, "status": status, "detail": detail.encode(errors="replace").decode()}
