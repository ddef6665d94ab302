"""`flexrecon serve`: open everything, answer requests until told to stop, and close it all again."""

import gc
import logging
import warnings
from contextlib import ExitStack
from types import FrameType

import uvicorn

from ..storage.catalogue.database import Database
from ..workers.cluster.connection import Cluster
from ..workers.cluster.embedded import embedded_cluster
from .api.app import create_app
from .listening import exit_on_signals, listen
from .operation.dispatcher import Dispatcher
from .operation.settings import ServiceSettings, stored_token
from .operation.state import Service


class _Server(uvicorn.Server):
    def __init__(self, service: Service) -> None:
        app = create_app(service)
        super().__init__(uvicorn.Config(app, log_level="warning", timeout_graceful_shutdown=5, timeout_keep_alive=30))
        self.service = service

    def handle_exit(self, sig: int, frame: FrameType | None) -> None:
        self.service.stop.set()  # which ends long polls and event streams
        super().handle_exit(sig, frame)


def _cluster(settings: ServiceSettings, stack: ExitStack) -> Cluster:
    if settings.scheduler:
        cluster = Cluster(settings.scheduler)
        stack.callback(cluster.close)
        return cluster
    with warnings.catch_warnings(action="ignore"):  # that the dashboard's usual port is taken
        own = embedded_cluster(settings.workers, settings.threads, settings.memory_limit, settings.dashboard_address)
        cluster = stack.enter_context(own)
    cluster.nodes()
    return cluster


def serve(settings: ServiceSettings) -> None:
    handler, log = logging.StreamHandler(), logging.getLogger("flexrecon")
    handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s"))
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    exit_on_signals()
    with ExitStack() as stack:
        listener, store = stack.enter_context(listen(settings.host, settings.port)), settings.open_store()
        database = Database(settings.database_url)
        stack.callback(database.close)
        service = Service(settings, store, database, _cluster(settings, stack), settings.token or stored_token(store))
        server, host = _Server(service), f"[{settings.host}]" if ":" in settings.host else settings.host
        stack.enter_context(Dispatcher(service))
        address = f"http://{host}:{listener.getsockname()[1]}"
        lines = {
            "API": f"{address}/v1",
            "Web page": f"{address}/",
            "Dashboard": settings.dashboard_url or service.cluster.dashboard,
            "Scheduler": service.cluster.address,
            "Store": store.location,
            "Token": "from FLEXRECON_TOKEN" if settings.token else service.token,
        }
        print("\n".join(f"{name + ':':11}{value}" for name, value in lines.items() if value), flush=True)
        gc.freeze()  # start-up is over, and with it the command line's rare collections
        gc.set_threshold(2000)
        server.run([listener])
