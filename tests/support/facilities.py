"""The service as one machine has it, and as a facility would run it."""

import contextlib
import os
import subprocess
from unittest import mock

from .optional import ROOT, program
from .processes import DaskCluster, Process, Service, answers, eventually, free_port, postgresql, s3

ONE_MACHINE, FACILITY = "one-machine", "postgresql-s3-scheduler-https"
_NGINX = """
daemon off; master_process off; pid {folder}/nginx.pid; error_log stderr; events {{}}
http {{
  access_log off; client_body_temp_path {folder}/proxied; proxy_temp_path {folder}/proxied;
  fastcgi_temp_path {folder}/proxied; uwsgi_temp_path {folder}/proxied; scgi_temp_path {folder}/proxied;
  server {{
    listen 127.0.0.1:{port} ssl; ssl_certificate {folder}/proxy.pem; ssl_certificate_key {folder}/proxy.key;
    {location}
  }}
}}
"""


@contextlib.contextmanager
def https_proxy(folder, service):
    """nginx with the settings that the manual gives. Its certificate is trusted meanwhile."""
    key = "-newkey", "rsa:2048", "-nodes", "-keyout", "proxy.key", "-out", "proxy.pem"
    name = "-subj", "/CN=proxy", "-addext", "subjectAltName=IP:127.0.0.1"
    subprocess.run([program("openssl"), "req", "-x509", *key, *name], cwd=folder, check=True, capture_output=True)
    location = (ROOT / "docs/deployment.md").read_text().split("```nginx\n")[1].partition("```")[0]
    location, port = location.replace("http://127.0.0.1:8000", service.url), free_port()
    (folder / "nginx.conf").write_text(_NGINX.format(folder=folder, port=port, location=location))
    with (
        Process(folder, program("nginx"), "-e", "stderr", "-c", folder / "nginx.conf"),
        mock.patch.dict(os.environ, SSL_CERT_FILE=str(folder / "proxy.pem")),
    ):
        eventually(lambda: answers(port))
        service.reach_at(f"https://127.0.0.1:{port}")
        yield


@contextlib.contextmanager
def facility(folder, kind, workers):
    """Each worker has one thread."""
    (folder / "root").mkdir()
    with contextlib.ExitStack() as stack:
        enter, roots = stack.enter_context, ("--data-root", folder / "root")
        if kind == ONE_MACHINE:
            yield enter(Service(folder, *roots, "--workers", workers, "--threads", 1))
            return
        env = enter(s3(folder)) | {"FLEXRECON_STORE": "s3://store/flexrecon"}
        cluster = enter(DaskCluster(folder, workers, env=env))
        env["FLEXRECON_SCHEDULER"] = cluster.address
        env["FLEXRECON_DATABASE"] = enter(postgresql(folder))()
        (scratch := folder / "flexrecon-store/scratch").mkdir(parents=True)  # where one machine has it
        service = enter(Service(folder, *roots, env=env | {"TMPDIR": str(scratch)}))
        enter(https_proxy(folder, service))
        service.cluster = cluster
        service.env |= dict.fromkeys(
            ("SSL_CERT_FILE", "CURL_CA_BUNDLE", "REQUESTS_CA_BUNDLE"), os.environ["SSL_CERT_FILE"]
        )
        yield service
