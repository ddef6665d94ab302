"""Prometheus metrics."""

from collections.abc import Callable, Iterable, Iterator

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector


class Metrics(Collector):
    """The gauges describe the whole catalogue and cluster, and the rest this process."""

    def __init__(
        self,
        job_counts: Callable[[], dict[str, int]],
        worker_count: Callable[[], int],
        storage: Callable[[], Iterable[tuple[str, int, int | None]]],
    ) -> None:
        """`storage` gives each user's name, usage and quota."""
        self._job_counts, self._worker_count, self._storage = job_counts, worker_count, storage
        self._registry = registry = CollectorRegistry()
        self.requests = Histogram(
            "flexrecon_request_seconds", "Until the reply begins", ["method", "status"], registry=registry
        )
        self.finished = Counter(
            "flexrecon_jobs_finished", "Jobs that this process ended", ["status"], registry=registry
        )
        buckets = (0.1, 1, 10, 60, 600, 3600, 36_000)
        self.solves = Histogram("flexrecon_solve_seconds", "Time spent solving", buckets=buckets, registry=registry)
        ProcessCollector(registry=registry)
        registry.register(self)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        jobs = GaugeMetricFamily("flexrecon_jobs", "Jobs in the catalogue", labels=["status"])
        for status, count in self._job_counts().items():
            jobs.add_metric([status], count)
        yield jobs
        yield GaugeMetricFamily("flexrecon_workers", "Dask workers", self._worker_count())
        stored = GaugeMetricFamily("flexrecon_stored_bytes", "Of each user's datasets and jobs", labels=["user"])
        quotas = GaugeMetricFamily("flexrecon_quota_bytes", "Of each user who has one", labels=["user"])
        for name, usage, quota in self._storage():
            stored.add_metric([name], usage)
            if quota is not None:
                quotas.add_metric([name], quota)
        yield from (stored, quotas)

    def text(self) -> bytes:
        return generate_latest(self._registry)
