"""/metrics, /healthz and /readyz."""

import json
import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, NamedTuple

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import choose_encoder

from conan_daemon import logs
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems
from conan_daemon.health.readiness import Readiness


class Routes(NamedTuple):
    metrics: Metrics
    problems: Problems
    readiness: Readiness


def make_server(address: tuple[str, int], routes: Routes) -> ThreadingHTTPServer:
    """It listens already, and answers once a thread runs its `serve_forever`."""
    disable_created_metrics()  # type: ignore[no-untyped-call]
    host, port = address

    class Server(ThreadingHTTPServer):
        address_family = socket.AF_INET6 if ":" in host else socket.AF_INET

        def handle_error(self, *_: Any) -> None:
            logs.LOGGER.debug("http_request_failed", exc_info=True)

    class Handler(BaseHTTPRequestHandler):
        timeout = 10

        def do_GET(self) -> None:
            status, kind, body = _respond(routes, self.path, self.headers.get("Accept", ""))
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, format: str, *args: Any) -> None:
            pass

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise OSError(f"cannot listen on {host}:{port} ([http] listen): {error.strerror}") from None
    logs.info("listening", address=f"{host}:{server.server_port}")
    return server


def _respond(routes: Routes, target: str, accept: str) -> tuple[int, str, bytes]:
    path = target.partition("?")[0]
    if path == "/metrics":
        encode, kind = choose_encoder(accept)
        return 200, kind, encode(routes.metrics.registry)
    unready = routes.readiness.why_not()
    body: dict[str, Any]
    if path == "/readyz":
        status = 503 if unready else 200
        body = {"ready": not unready, "reason": unready and logs.printable(unready)}
    elif path == "/healthz":
        # 200 even when degraded: a restart cures none of these, and would cost the window.
        problems = routes.problems.by_subject | ({"ready": unready} if unready else {})
        status, body = 200, {"status": "degraded" if problems else "ok"}
        body["problems"] = {subject: logs.printable(text) for subject, text in problems.items()}
    else:
        status, body = 404, {"paths": ["/metrics", "/healthz", "/readyz"]}
    return status, "application/json", json.dumps(body).encode() + b"\n"
