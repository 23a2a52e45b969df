"""An HTTP server and an S3 server on loopback, and settings that keep every request there."""

import hashlib
import itertools
import logging
import os
import re
import socket
import threading
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote

_numbers = itertools.count()


@cache
def _unused_socket():
    unused = socket.socket()
    unused.bind(("127.0.0.1", 0))
    return unused


def refusing_address():
    """The address of a port that this process holds, and does not listen on."""
    return f"http://127.0.0.1:{_unused_socket().getsockname()[1]}"


def isolate_environment():
    """Replace the user's credentials, configuration and proxies. Subprocesses inherit this."""
    for name in list(os.environ):
        if re.fullmatch(r"(?i)(AWS|FSSPEC)_.*|.*_proxy", name):
            del os.environ[name]
    files = ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "NETRC")
    os.environ.update(
        dict.fromkeys(files, os.devnull),
        FSSPEC_CONFIG_DIR=str(Path(__file__).with_name("no-such-folder")),
        AWS_ACCESS_KEY_ID="dummy",
        AWS_SECRET_ACCESS_KEY="dummy",
        AWS_DEFAULT_REGION="us-east-1",
        AWS_EC2_METADATA_DISABLED="true",
        AWS_ENDPOINT_URL=refusing_address(),
        no_proxy="*",
    )


def _files_to_publish(path, name):
    """The name of a new copy of a file or a folder, and the content of each file in it."""
    path = Path(path)
    name = name or f"data{next(_numbers)}/{path.name}"
    if path.is_file():
        return name, {name: path.read_bytes()}
    files = [file for file in path.rglob("*") if file.is_file()]
    return name, {f"{name}/{it.relative_to(path).as_posix()}": it.read_bytes() for it in files}


@dataclass
class Request:
    name: str
    target: str  # with the query, as it was sent
    headers: dict
    start: int = 0
    sent: int = 0


class WebServer(ThreadingHTTPServer):
    """Serves `files` by ranges. It is enough of S3, too, to read one object with faults.

    `fault(request)` may change the files, and returns None, a status, or one of "drop", "drop in
    the body", "short body" and "stall".
    """

    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"http://127.0.0.1:{self.server_port}"
        self.files = {}
        self.reset()

    def reset(self):
        self.requests = []
        self.fault = lambda request: None
        self.has_ranges = True
        self.validator = "ETag"  # or "Last-Modified", or None

    def publish(self, path, name=None):
        name, files = _files_to_publish(path, name)
        self.files |= files
        return f"{self.address}/{name}"

    def handle_error(self, request, client_address):
        """A client may hang up at any time."""


class _Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    def log_message(self, *arguments):
        pass

    def do_GET(self):
        server = self.server
        request = Request(unquote(self.path[1:].partition("?")[0]), self.path, dict(self.headers))
        span = server.has_ranges and re.fullmatch(r"bytes=(\d+)-(\d+)", self.headers["Range"] or "")
        request.start = int(span[1]) if span else 0
        server.requests.append(request)
        fault = server.fault(request)
        content = server.files.get(request.name)
        if fault in ("drop", "stall"):
            self.close_connection = True
            if fault == "stall":
                self.rfile.read(1)  # This waits until the client gives up.
        elif isinstance(fault, int) or content is None:
            # Some servers echo the request, with its signature.
            self._send(fault or 404, {}, b"", reason=f"No {self.path}")
        elif span and request.start >= len(content):
            self._send(416, {}, b"")
        else:
            self._send_content(request, content, span, fault)

    def _send_content(self, request, content, span, fault):
        body, digest = content, hashlib.md5(content).digest()
        versions = {
            "ETag": f'"{digest.hex()}"',
            "Last-Modified": f"Mon, 01 Jan 2024 00:{digest[0] % 60:02}:{digest[1] % 60:02} GMT",
        }
        headers = {name: it for name, it in versions.items() if name == self.server.validator}
        if span:
            body = content[request.start : int(span[2]) + 1]
            last = request.start + len(body) - 1
            headers["Content-Range"] = f"bytes {request.start}-{last}/{len(content)}"
        if fault == "drop in the body":
            headers["Content-Length"] = len(body)
            self.close_connection = True
        if fault:
            body = body[: len(body) // 2]
        request.sent = len(body)
        self._send(206 if span else 200, headers, body)

    def _send(self, status, headers, body, reason=None):
        self.send_response(status, reason)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        with suppress(ConnectionError):
            self.wfile.write(body)


@cache
def web_server():
    server = WebServer()
    threading.Thread(target=server.serve_forever, daemon=True).start()
    return server


class S3Server:
    """Moto's server, with one bucket."""

    def __init__(self):
        import boto3
        from moto.moto_server.werkzeug_app import create_backend_app
        from werkzeug.serving import make_server

        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = make_server("127.0.0.1", 0, create_backend_app("s3"), threaded=True)
        threading.Thread(target=server.serve_forever, daemon=True).start()
        os.environ["AWS_ENDPOINT_URL"] = f"http://127.0.0.1:{server.server_port}"
        self.client = boto3.client("s3", endpoint_url=os.environ["AWS_ENDPOINT_URL"])
        self.client.create_bucket(Bucket="bucket")

    def publish(self, path, name=None, **options):
        name, files = _files_to_publish(path, name)
        for key, content in files.items():
            self.client.put_object(Bucket="bucket", Key=key, Body=content, **options)
        return f"s3://bucket/{name}"

    def delete(self, url):
        self.client.delete_object(Bucket="bucket", Key=url.removeprefix("s3://bucket/"))


@cache
def s3_server():
    return S3Server()
