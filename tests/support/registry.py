"""A loopback server for the two Schema Registry routes that a reader uses."""

import io
import json
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import fastavro

PARTY = {
    "type": "record",
    "name": "Party",
    "fields": [{"name": "bank", "type": "int"}, {"name": "number", "type": "string"}],
}
TRANSFER = {
    "type": "record",
    "name": "Transfer",
    "fields": [
        {"name": "reference", "type": ["null", "string"]},
        {"name": "debtor", "type": "Party"},
        {"name": "creditor", "type": "Party"},
        {
            "name": "amount",
            "type": {"type": "bytes", "logicalType": "decimal", "precision": 20, "scale": 2},
        },
        {"name": "booked", "type": {"type": "long", "logicalType": "timestamp-micros"}},
    ],
}
LIST = {"type": "record", "name": "List", "fields": [{"name": "next", "type": ["null", "List"]}]}
_ROUTES = {
    "/schemas/ids/1": {
        "schema": json.dumps(TRANSFER),
        "references": [{"name": "Party", "subject": "party", "version": 1}],
    },
    "/schemas/ids/2": {"schema": json.dumps(LIST)},
    "/subjects/party/versions/1": {
        "subject": "party",
        "version": 1,
        "id": 3,
        "schema": json.dumps(PARTY),
    },
}


def avro(record):
    named, encoded = {}, io.BytesIO()
    fastavro.parse_schema(PARTY, named)
    fastavro.schemaless_writer(encoded, fastavro.parse_schema(TRANSFER, named), record)
    return b"\0\0\0\0\1" + encoded.getvalue()


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        status, body = 404, {"error_code": 40403, "message": "Schema not found"}
        if self.server.is_down:
            status, body = 503, {"error_code": 50003, "message": "Unavailable"}
        elif (path := self.path.partition("?")[0]) in _ROUTES:
            status, body = 200, _ROUTES[path]
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    def log_message(self, *_):
        pass


class Registry(ThreadingHTTPServer):
    is_down = False

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()
