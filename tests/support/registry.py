"""A loopback Schema Registry, with the routes and error codes that serializers and readers meet."""

import io
import json
import threading
import time
import uuid
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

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


def avro(record):
    named, encoded = {}, io.BytesIO()
    fastavro.parse_schema(PARTY, named)
    fastavro.schemaless_writer(encoded, fastavro.parse_schema(TRANSFER, named), record)
    return b"\0\0\0\0\1" + encoded.getvalue()


def _error(code, message):
    return int(str(code)[:3]), {"error_code": code, "message": message}


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, size = urlsplit(self.path), int(self.headers.get("Content-Length", 0))
        posted = json.loads(self.rfile.read(size)) if size else None
        steps = [unquote(step) for step in url.path.strip("/").split("/")]
        [subject] = parse_qs(url.query).get("subject", [None])
        status, body = self.server.answer(steps, posted, subject)
        is_protobuf = isinstance(body, dict) and body.get("schemaType") == "PROTOBUF"
        if is_protobuf and not posted and parse_qs(url.query).get("format") != ["serialized"]:
            body = body | {"schema": 'syntax = "proto3";'}  # the real one gives the source
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(body).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


class Registry(ThreadingHTTPServer):
    """It starts with TRANSFER as the schema 1, LIST as 2 and PARTY as 3."""

    is_down = False
    most_a_second = None  # requests

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.faults = {}  # an error code for each path that starts so
        self.asked_at = []
        self._schemas, self._subjects, self._contexts = [], {}, {}
        party = {"name": "Party", "subject": "party", "version": 1}
        self.register("transfer", {"schema": json.dumps(TRANSFER), "references": [party]})
        self.register("list", {"schema": json.dumps(LIST)})
        self.register("party", {"schema": json.dumps(PARTY)})
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def register(self, subject, schema):
        """Returns its id, which is the same under every subject."""
        schema = _as_stored(schema)
        if schema not in self._schemas:
            self._schemas.append(schema)
        number, versions = self._schemas.index(schema) + 1, self._subjects.setdefault(subject, [])
        if number not in versions:
            versions.append(number)
        return number

    def register_in(self, context, subject, number, schema):
        """Each context numbers its schemas for itself."""
        self._contexts[f":.{context}:{subject}"] = number, schema

    def _in_a_context(self, steps, subject):
        """As in Confluent's source, an id is sought under the subject in every context."""
        for qualified, (number, schema) in self._contexts.items():
            is_its = steps[:3] == ["schemas", "ids", str(number)]
            if is_its and qualified.endswith(f":{subject}"):
                return 200, [qualified] if steps[3:] == ["subjects"] else schema
            if steps == ["subjects", qualified, "versions", "1"]:
                return 200, schema | {"id": number, "subject": qualified, "version": 1}
        return None

    def answer(self, steps, posted, subject=None):
        self.asked_at.append(now := time.monotonic())
        if self.most_a_second and sum(now - at < 1 for at in self.asked_at) > self.most_a_second:
            return _error(42901, "Too many requests")
        if found := self._in_a_context(steps, subject):
            return found
        if self.is_down:
            return 503, {"error_code": 50003, "message": "Unavailable"}
        for start, code in self.faults.items():
            if "/".join(steps).startswith(start):
                return _error(code, "As the test asked")
        numbers = range(1, len(self._schemas) + 1)
        match steps:
            case ["schemas", "ids", name] if int(name) < 2**31:
                return self._first(n for n in numbers if n == int(name))
            case ["schemas", "guids", name]:
                return self._first(n for n in numbers if _guid(n) == name)
            case ["subjects"]:
                return 200, list(self._subjects)
            case ["subjects", subject, "versions"] if posted:
                return self._first([self.register(subject, posted)], subject)
            case ["subjects", subject, *_] if subject not in self._subjects:
                return _error(40401, "Subject not found")
            case ["subjects", subject] if posted:
                same = (n for n in self._subjects[subject] if self._is(n, posted))
                return self._first(same, subject)
            case ["subjects", subject, "versions", version]:
                return self._version(subject, version)
        return _error(404, "HTTP 404 Not Found")

    def _is(self, number, schema):
        return self._schemas[number - 1] == _as_stored(schema)

    def _version(self, subject, version):
        versions = self._subjects[subject]
        place = len(versions) if version in ("latest", "-1") else int(version)
        if place < 1:
            return _error(42202, "The specified version is not a valid version id")
        if place > len(versions):
            return _error(40402, "Version not found")
        return self._first([versions[place - 1]], subject)

    def _first(self, numbers, subject=None):
        for number in numbers:
            body = self._schemas[number - 1] | {"guid": _guid(number)}
            if subject:
                version = self._subjects[subject].index(number) + 1
                body |= {"id": number, "subject": subject, "version": version}
            return 200, body
        return _error(40403, "Schema not found")

    def __exit__(self, *_):
        self.shutdown()
        self.server_close()


def _as_stored(schema):
    return {key: value for key, value in schema.items() if value and value != "AVRO"}


def _guid(number):
    return str(uuid.uuid5(uuid.NAMESPACE_OID, str(number)))
