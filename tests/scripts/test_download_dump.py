import hashlib
import threading
import time
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from download_dump import main

CONTENT = bytes(range(256)) * 400
NAME = "xxwiki-2026-01-01-p1p9.xml.bz2"
SUMS = f"{hashlib.sha256(CONTENT).hexdigest()}  {NAME}\n{'0' * 64}  ../escape.xml.bz2\n"
SAVED = Path("data/dumps/xxwiki-2026-01-01", NAME)


class Exports(BaseHTTPRequestHandler):
    """February's export is unfinished. `faults` are played, one for each request of the file."""

    def do_GET(self):
        self.server.requests.append((self.path, self.headers, time.monotonic()))
        pages = {
            "/xxwiki/": b'<a href="2026-01-01/">a</a> <a href="2026-02-01/">b</a>',
            "/xxwiki/2026-01-01/xml/bzip2/SHA256SUMS": SUMS.encode(),
        }
        if not self.path.endswith(NAME):
            return self.answer(200 if self.path in pages else 404, pages.get(self.path, b""))
        fault = self.server.faults.pop(0) if self.server.faults else None
        start = 0 if fault == "no ranges" else int(self.headers.get("Range", "bytes=0-")[6:-1])
        if fault == "busy":
            return self.answer(429, b"")
        body = CONTENT[::-1] if fault == "corrupt" else CONTENT[start:]
        return self.answer(206 if start else 200, body, 30_000 if fault == "cut" else None)

    def answer(self, status, body, cut=None):
        self.send_response(status)
        self.send_header("Content-Length", len(body))
        self.send_header("Retry-After", "1")
        self.end_headers()
        self.wfile.write(body[:cut])

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Exports) as server:
        server.requests, server.faults = [], []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def download(server, *faults, wiki="xxwiki"):
    server.faults[:], server.requests[:] = faults, []
    address = f"http://127.0.0.1:{server.server_port}"
    main([wiki, "--contact", "me@example.org", "--base-url", address, "--pause", "0"])
    return [(headers, when) for path, headers, when in server.requests if path.endswith(".bz2")]


def test_a_broken_download_resumes_and_a_whole_one_is_kept(server):
    requests = download(server, "cut", "cut")
    assert [headers["Range"] for headers, _ in requests] == [None, "bytes=30000-", "bytes=60000-"]
    assert all("me@example.org" in headers["User-Agent"] for headers, _ in requests)
    assert SAVED.read_bytes() == CONTENT and download(server) == []
    assert {path.name for path in Path().rglob("*") if path.is_file()} == {NAME, "SHA256SUMS"}


def test_a_server_without_ranges_starts_over(server):
    download(server, "cut", "no ranges")
    assert SAVED.read_bytes() == CONTENT


def test_a_request_to_slow_down_is_obeyed(server):
    (_, first), (_, second) = download(server, "busy")
    assert second - first >= 1


def test_a_wrong_checksum_leaves_no_file(server):
    with pytest.raises(SystemExit, match="wrong checksum"):
        download(server, "corrupt")
    assert [path.read_text() for path in SAVED.parent.iterdir()] == [SUMS]


def test_an_unknown_wiki_is_named(server):
    with pytest.raises(SystemExit, match="yywiki has no finished export"):
        download(server, wiki="yywiki")
