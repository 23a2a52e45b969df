"""Tests of `scripts/download_dump.py`, against a local imitation of Wikimedia's export server."""

import hashlib
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from download_dump import main

CONTENT = bytes(range(256)) * 400
DUMP_NAME = "xxwiki-2026-01-01-p1p9.xml.bz2"
CHECKSUMS = f"{hashlib.sha256(CONTENT).hexdigest()}  {DUMP_NAME}\n{'0' * 64}  ../escape.xml.bz2\n"
SAVED_PATH = Path("data/dumps/xxwiki-2026-01-01", DUMP_NAME)


class ExportHandler(BaseHTTPRequestHandler):
    """Serve a wiki whose January export is finished, and whose February export is not.

    Each request for the dump file consumes the next fault in `server.faults`: "busy" answers 429,
    "cut" ends the body early, "corrupt" sends wrong bytes, and "no ranges" ignores a Range header.
    """

    def do_GET(self):
        self.server.requests.append((self.path, self.headers, time.monotonic()))
        pages = {
            "/xxwiki/": b'<a href="2026-01-01/">a</a> <a href="2026-02-01/">b</a>',
            "/xxwiki/2026-01-01/xml/bzip2/SHA256SUMS": CHECKSUMS.encode(),
        }
        if self.path.endswith(DUMP_NAME):
            self.send_dump()
        elif self.path in pages:
            self.respond(200, pages[self.path])
        else:
            self.respond(404, b"")

    def send_dump(self):
        fault = self.server.faults.pop(0) if self.server.faults else None
        if fault == "busy":
            self.respond(429, b"")
            return
        start = 0
        if "Range" in self.headers and fault != "no ranges":
            start = int(self.headers["Range"].removeprefix("bytes=").removesuffix("-"))
        status = 206 if start else 200
        body = CONTENT[::-1] if fault == "corrupt" else CONTENT[start:]
        self.respond(status, body, max_bytes=30_000 if fault == "cut" else None)

    def respond(self, status, body, max_bytes=None):
        """Announce the full length of `body`, but send at most `max_bytes` of it."""
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header("Retry-After", "1")
        self.end_headers()
        self.wfile.write(body[:max_bytes])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), ExportHandler) as server:
        server.requests = []
        server.faults = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def download(server, *faults, wiki="xxwiki"):
    """Run the script, and return the headers and the time of each request for the dump file."""
    server.faults[:] = faults
    server.requests.clear()
    address = f"http://127.0.0.1:{server.server_port}"
    main([wiki, "--contact", "me@example.org", "--base-url", address, "--pause", "0"])
    return [(headers, when) for path, headers, when in server.requests if path.endswith(".bz2")]


def test_an_interrupted_download_resumes_and_a_complete_one_is_not_repeated(server):
    requests = download(server, "cut", "cut")
    assert [headers["Range"] for headers, _ in requests] == [None, "bytes=30000-", "bytes=60000-"]
    assert all("me@example.org" in headers["User-Agent"] for headers, _ in requests)
    assert SAVED_PATH.read_bytes() == CONTENT
    assert download(server) == []
    assert {path.name for path in Path().rglob("*") if path.is_file()} == {DUMP_NAME, "SHA256SUMS"}


def test_the_download_restarts_if_the_server_ignores_ranges(server):
    download(server, "cut", "no ranges")
    assert SAVED_PATH.read_bytes() == CONTENT


def test_the_retry_after_header_is_obeyed(server):
    (_, first), (_, second) = download(server, "busy")
    assert second - first >= 1


def test_a_wrong_checksum_leaves_no_file(server):
    with pytest.raises(SystemExit, match="wrong checksum"):
        download(server, "corrupt")
    assert [path.read_text() for path in SAVED_PATH.parent.iterdir()] == [CHECKSUMS]


def test_the_error_for_an_unknown_wiki_names_it(server):
    with pytest.raises(SystemExit, match="yywiki has no finished export"):
        download(server, wiki="yywiki")
