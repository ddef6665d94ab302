"""The service as one machine has it, and as a facility would run it."""

import contextlib
import os
import subprocess
from unittest import mock

from .optional import ROOT, program
from .processes import DaskCluster, Process, Service, answers, eventually, free_port, postgresql, s3

KINDS = "one-machine", "postgresql-s3-scheduler-https"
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
def facility(folder, kind):
    (folder / "root").mkdir()
    with contextlib.ExitStack() as stack:
        enter, env = stack.enter_context, {"FLEXRECON_DATA_ROOT": str(folder / "root")}
        if kind != KINDS[0]:
            env |= enter(s3(folder)) | {"FLEXRECON_STORE": "s3://store/flexrecon"}
            env["FLEXRECON_SCHEDULER"] = enter(DaskCluster(folder, 1, env=env)).address
            env["FLEXRECON_DATABASE"] = enter(postgresql(folder))()
        service = enter(Service(folder, env=env))
        if kind != KINDS[0]:
            enter(https_proxy(folder, service))
        yield service
