"""The FastAPI application: the routes, the web page and the OpenAPI document."""

from typing import Any

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from pydantic.json_schema import models_json_schema

from ...workers.cluster.connection import versions
from ...workers.job.campaign import Campaign, Variation
from ...workers.job.description import Job
from ...workers.job.series import Inputs, Series
from ..operation.state import Service
from . import campaigns, dashboard, datasets, jobs, operation, preparing, problems, results, series, sharing, uploads
from .form import form_fields
from .gate import Gate
from .pages import add_page
from .viewer import viewer_router


def _complete(document: dict[str, Any]) -> None:
    """Add what FastAPI cannot see: the bodies that routes parse themselves, the token, and the form of errors."""
    bodies = [
        (model, "validation")
        for model in (Job, Campaign, Variation, Series, Inputs, jobs.Continuation, problems.Problem)
    ]
    found = models_json_schema(bodies, ref_template="#/components/schemas/{model}")[1]["$defs"]  # pyright: ignore[reportArgumentType]
    schemas = document["components"]["schemas"]
    document["components"]["schemas"] = found | {k: v for k, v in schemas.items() if "ValidationError" not in k}
    document["components"]["securitySchemes"] = {"token": {"type": "http", "scheme": "bearer"}}
    document["security"] = [{"token": []}]
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for route in (route for path in document["paths"].values() for route in path.values()):
        route["responses"].pop("422", None)
        route["responses"]["4XX"] = {"description": "The request is refused.", "content": content}
        route["responses"]["5XX"] = {"description": "The service cannot meet it now.", "content": content}


def create_app(service: Service) -> FastAPI:
    app = FastAPIOffline(
        title="flexrecon",
        version=versions()["flexrecon"],
        redoc_url=None,
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
    )
    for module in (datasets, uploads, jobs, results, campaigns, series, sharing, operation, preparing, dashboard):
        app.include_router(module.router, prefix="/v1")
    app.include_router(viewer_router("/v1/jobs/{id}/view", results.stored_result))
    app.add_api_route("/health", operation.health, include_in_schema=False)
    app.add_api_route("/form.json", form_fields, include_in_schema=False)
    add_page(app, "index.html")
    app.add_middleware(Gate, service=service)
    problems.install(app)
    _complete(app.openapi())
    return app
