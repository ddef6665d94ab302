"""The routes that the viewer reads, in the service and under `flexrecon view`. They are no part of the public API."""

import json
from collections.abc import Callable
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Depends, Query, Response

from ...solvers.common.serialising import plain
from ...storage import planes
from ...storage.results import StoredResult
from ..showing.assessment import Trust, trust_of
from ..showing.cures import warnings_with_cures
from ..showing.decisions import Decided, decisions_of
from ..showing.fit import Panel, fit_panels
from ..showing.outline import outline

Place = Annotated[int, Query(ge=0, le=2**30)]


def viewer_router(prefix: str, opened: Callable[..., StoredResult]) -> APIRouter:
    """`opened` is the dependency that gives the result."""
    router, Result = APIRouter(prefix=prefix, include_in_schema=False), Annotated[StoredResult, Depends(opened)]

    @router.get("/outline")
    def get_outline(result: Result, part: Place = 0) -> dict[str, Any]:  # pyright: ignore[reportInvalidTypeForm]
        return plain(outline(result, part))

    @router.get("/plane")
    def get_plane(
        result: Result,  # pyright: ignore[reportInvalidTypeForm]
        index: Place,
        across: Literal["z", "y", "x"] = "z",
        part: Place = 0,
        step: Annotated[int, Query(ge=1, le=2**20)] = 1,
        top: Place = 0,
        bottom: Place = 2**30,
        left: Place = 0,
        right: Place = 2**30,
        before: bool = False,
    ) -> Response:
        """Raw float32, row by row. The header `Plane` says where they lie."""
        cut = planes.Cut(across, index, part, step, (top, bottom, left, right))
        plane = (planes.read_before if before else planes.read_plane)(result, cut)
        place = {"top": plane.top, "left": plane.left, "step": plane.step, "width": plane.values.shape[1]}
        content = plane.values.astype("<f4", copy=False).tobytes()
        return Response(content, headers={"Plane": json.dumps(place)}, media_type="application/octet-stream")

    @router.get("/fit")
    def get_fit(result: Result, part: Place = 0) -> list[Panel]:  # pyright: ignore[reportInvalidTypeForm]
        return fit_panels(result, part)

    @router.get("/assessment")
    def get_assessment(result: Result, part: Place = 0) -> Trust | None:  # pyright: ignore[reportInvalidTypeForm]
        return trust_of(result, part)

    @router.get("/decisions")
    def get_decisions(result: Result) -> list[Decided]:  # pyright: ignore[reportInvalidTypeForm]
        return decisions_of(result.summary)

    @router.get("/warnings")
    def get_warnings(result: Result) -> list[dict[str, Any]]:  # pyright: ignore[reportInvalidTypeForm]
        return warnings_with_cures(result.record)

    return router
