"""/metrics, /healthz and /readyz."""

import json
import socket
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

from prometheus_client import disable_created_metrics
from prometheus_client.exposition import choose_encoder

from conan_daemon import logs
from conan_daemon.health.metrics import Metrics
from conan_daemon.health.problems import Problems, Readiness


def make_server(
    address: tuple[str, int], metrics: Metrics, problems: Problems, readiness: Readiness
) -> ThreadingHTTPServer:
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
            status, kind, body = self._respond(self.path.partition("?")[0])
            self.send_response(status)
            self.send_header("Content-Type", kind)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def _respond(self, path: str) -> tuple[int, str, bytes]:
            if path == "/metrics":
                encode, kind = choose_encoder(self.headers.get("Accept", ""))
                return 200, kind, encode(metrics.registry)
            status, body = _health(path, problems, readiness.why_not())
            return status, "application/json", json.dumps(body).encode() + b"\n"

        def log_message(self, format: str, *args: Any) -> None:
            pass

    try:
        server = Server((host, port), Handler)
    except OSError as error:
        raise OSError(f"cannot listen on {host}:{port} ([http] listen): {error.strerror}") from None
    logs.info("listening", address=f"{host}:{server.server_port}")
    return server


def _health(path: str, problems: Problems, unready: str | None) -> tuple[int, dict[str, Any]]:
    if path == "/readyz":
        reason = unready and logs.printable(unready)
        return 503 if unready else 200, {"ready": not unready, "reason": reason}
    if path == "/healthz":
        # 200 even when degraded: a restart cures none of these, and would cost the window.
        found = problems.by_subject | ({"ready": unready} if unready else {})
        texts = {subject: logs.printable(text) for subject, text in found.items()}
        return 200, {"status": "degraded" if found else "ok", "problems": texts}
    return 404, {"paths": ["/metrics", "/healthz", "/readyz"]}
