"""`flexrecon serve`."""

from typing import Annotated

from .flags import text

_PLACES, _WORKERS, _LIMITS = "Places", "Workers", "Limits"


def serve(
    host: Annotated[str | None, text("The address to listen on. [default: 127.0.0.1]", "H", group=_PLACES)] = None,
    port: Annotated[int | None, text("0 takes any free one. [default: 8000]", "P", group=_PLACES)] = None,
    store: Annotated[
        str | None, text("For datasets and results. [default: flexrecon-store]", "DIR|URL", group=_PLACES)
    ] = None,
    database: Annotated[str | None, text("The catalogue. [default: SQLite in the store]", "URL", group=_PLACES)] = None,
    data_root: Annotated[
        list[str] | None, text("A place that the administrator's jobs may read. Repeatable.", "DIR|URL", group=_PLACES)
    ] = None,
    scheduler: Annotated[
        str | None, text("Use an existing Dask cluster, and start none.", "ADDRESS", group=_WORKERS)
    ] = None,
    workers: Annotated[int | None, text("Worker processes to start. [default: 1]", "N", group=_WORKERS)] = None,
    threads: Annotated[int | None, text("Of each. [default: an even share of the cores]", "N", group=_WORKERS)] = None,
    memory_limit: Annotated[
        str | None, text("Of each. [default: an even share of the memory]", "SIZE", group=_WORKERS)
    ] = None,
    dashboard_address: Annotated[
        str | None, text("Where the dashboard listens. [default: 127.0.0.1:8787]", "H:P", group=_WORKERS)
    ] = None,
    dashboard_url: Annotated[
        str | None, text("Link to the dashboard there, not through the service.", "URL", group=_WORKERS)
    ] = None,
    max_upload: Annotated[str | None, text("The largest upload. [default: 200GB]", "SIZE", group=_LIMITS)] = None,
    max_body: Annotated[str | None, text("The largest other request. [default: 4MB]", "SIZE", group=_LIMITS)] = None,
    max_queue: Annotated[
        int | None, text("The most jobs that a user has waiting. [default: 20000]", "N", group=_LIMITS)
    ] = None,
    max_job_seconds: Annotated[
        float | None, text("The longest that a job runs. [default: a week]", "S", group=_LIMITS)
    ] = None,
    retry_seconds: Annotated[
        float | None, text("How long a job waits for storage or for enough workers. [default: 600]", "S", group=_LIMITS)
    ] = None,
    keep_days: Annotated[
        float | None, text("Remove older jobs and unused datasets. [default: never]", "D", group=_LIMITS)
    ] = None,
    unused_days: Annotated[
        float | None, text("Remove an upload that no job has named by then. [default: 7]", "D", group=_LIMITS)
    ] = None,
    quota: Annotated[
        str | None, text("The storage of each user who has no quota of their own.", "SIZE", group=_LIMITS)
    ] = None,
    lease_seconds: Annotated[
        float | None, text("Until a silent service's jobs are taken over. [default: 15]", "S", group=_LIMITS)
    ] = None,
) -> None:
    """Start the REST API and the web page, with a Dask cluster on this machine.

    Each flag is also a variable, such as FLEXRECON_DATA_ROOT. The administrator's token is FLEXRECON_TOKEN, or else
    is generated, kept in the store and printed. `flexrecon users add` makes others.
    """
    flags = dict(locals())
    from .. import serving
    from ..operation.settings import ServiceSettings

    serving.serve(ServiceSettings.from_flags(flags))
