"""The client beside servers that are slow, or that never answer."""

import socket
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from flexrecon.service import Client, ServiceError, client

CALLS = {
    "job": lambda own: own.job("a"),
    "submit": lambda own: own.submit({}),
    "upload": lambda own: own.upload(np.ones(3)),
    "wait": lambda own: own.wait("a"),
    "events": lambda own: list(own.events("a")),
    "result": lambda own: own.result("a"),
}


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    monkeypatch.setattr(client, "_SILENCE", 0.2), monkeypatch.setattr(client, "_RECONNECTING", 0.1)


@pytest.mark.parametrize("call", CALLS)
def test_a_server_that_accepts_and_never_answers_is_named(call):
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        with pytest.raises(ServiceError, match=address):
            CALLS[call](Client(address))


class Slow(BaseHTTPRequestHandler):
    """It is healthy, takes long over an upload, and stops in the middle of anything else."""

    def answer(self, body, length):
        self.send_response(200), self.send_header("Content-Length", length), self.end_headers(), self.wfile.write(body)

    def do_GET(self):
        self.answer(b"{}", "2" if "health" in self.path else "99")
        self.server.over.wait(0 if "health" in self.path else 60)

    def do_POST(self):
        self.rfile.read(int(self.headers["Content-Length"])), time.sleep(3), self.answer(b'{"id": "a"}', "11")


@pytest.mark.slow
def test_a_slow_answer_is_waited_for_but_not_one_that_breaks_off(monkeypatch):
    monkeypatch.setattr(client, "_SILENCE", 2.0)
    with ThreadingHTTPServer(("127.0.0.1", 0), Slow) as server:
        server.over, own = threading.Event(), Client(f"127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        assert own.upload(np.ones(3)) == {"id": "a"}
        with pytest.raises(ServiceError, match="timed out"):
            own.job("a")
        server.over.set(), server.shutdown()
