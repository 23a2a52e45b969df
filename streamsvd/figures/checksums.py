"""A figure's metadata holds its checksum, because editors keep the name of its creator."""

import re
import zlib

CREATOR = "streamsvd figure"
# What a figure is saved with. The checksum takes the place of the zeros.
BLANK_CREATOR = f"{CREATOR} 00000000"

_PNG_CHUNK = b"tEXtSoftware\0"
_MARK = re.compile(CREATOR.encode() + rb" [0-9a-f]{8}")


def with_checksum(content: bytes) -> bytes:
    """Fill in the checksum of a PNG or PDF file that was saved with `BLANK_CREATOR`."""
    return _with_creator(content, f"{CREATOR} {zlib.crc32(content):08x}".encode())


def is_unedited(content: bytes) -> bool:
    """Return whether a figure is as it was saved. Those of earlier releases have no checksum."""
    if not _MARK.search(content):
        return content.count(b"%%EOF") <= 1  # A PDF's annotations are appended as an update.
    return with_checksum(_with_creator(content, BLANK_CREATOR.encode())) == content


def _with_creator(content: bytes, creator: bytes) -> bytes:
    content = _MARK.sub(creator, content, count=1)
    before, chunk, after = content.partition(_PNG_CHUNK + creator)
    if not chunk:
        return content
    return before + chunk + zlib.crc32(chunk).to_bytes(4, "big") + after[4:]
