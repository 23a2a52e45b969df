"""Say how to pipe or download a remote file that cannot be read where it is."""

import re

from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote.client import Client, UnfitServer

# These are the names of the text formats that can come from a pipe, compressed or not.
_PIPEABLE_NAME = re.compile(
    r"(?i).*\.(csv|tsv|tab|txt|text|dat|data|vec|json|jsonl|ndjson|xml)(\.(gz|bz2|xz|zstd?))?"
)
# These bytes do not occur in plain text.
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x1f]")


def download_advice(client: Client, url: Url, is_folder: bool = False) -> str:
    """Return a sentence with the command that downloads a file or a folder."""
    target = f"./{url.name}" if url.name.startswith("-") else url.name
    command = client.download_command(url, target, is_folder)
    return f"Download it{_variable_note(url)}: `{command}`"


def pipe_or_download_advice(client: Client, url: Url, start: bytes) -> str:
    """Return how to download a file that begins with `start`, and how to pipe it if it is text."""
    is_unnamed_text = "." not in url.name and not _CONTROL_CHARACTER.search(start)
    if not (is_unnamed_text or _PIPEABLE_NAME.fullmatch(url.name)):
        return download_advice(client, url)
    pipeline = f"{client.pipe_command(url)} | streamsvd COMMAND -"
    return f"{download_advice(client, url)}. Or pipe it, with - as the input: `{pipeline}`"


def no_ranges_error(client: Client, url: Url) -> UnfitServer:
    """Return the error for a server that sends only whole files."""
    return UnfitServer(
        f"{url}: the server does not support range requests, which are needed to read parts of "
        "the file.",
        download_advice(client, url),
    )


def _variable_note(url: Url) -> str:
    return ", with the whole URL in the variable URL" if url.userinfo or url.query else ""
