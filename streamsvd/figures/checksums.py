"""Embed a CRC-32 in a figure's metadata, so that a figure edited by a user is not overwritten.

The creator's name alone cannot show an edit, because editors preserve it.
"""

import re
import zlib

# The start of the "Software" field of a PNG file, and of the "Creator" field of a PDF file.
CREATOR = "streamsvd figure"
# The value that a figure is first saved with. The checksum then replaces the zeros.
PLACEHOLDER_CREATOR = f"{CREATOR} 00000000"

# The type and the keyword of the PNG chunk that holds the creator.
_PNG_CHUNK_START = b"tEXtSoftware\0"
_CREATOR_PATTERN = re.compile(CREATOR.encode() + rb" [0-9a-f]{8}")


def with_checksum(content: bytes) -> bytes:
    """Fill in the checksum of a PNG or PDF file that was saved with `PLACEHOLDER_CREATOR`."""
    return _replace_creator(content, f"{CREATOR} {zlib.crc32(content):08x}".encode())


def is_unedited(content: bytes) -> bool:
    """Return whether the bytes of a figure are as streamsvd saved them.

    Figures from earlier releases have no checksum. For those, only an edit that was appended to a
    PDF file is detected, which is how PDF viewers save annotations.
    """
    if not _CREATOR_PATTERN.search(content):
        return content.count(b"%%EOF") <= 1
    return with_checksum(_replace_creator(content, PLACEHOLDER_CREATOR.encode())) == content


def _replace_creator(content: bytes, creator: bytes) -> bytes:
    """Replace the creator with one of the same length. In a PNG, update its chunk's own CRC too."""
    content = _CREATOR_PATTERN.sub(creator, content, count=1)
    before, chunk, after = content.partition(_PNG_CHUNK_START + creator)
    if not chunk:
        return content
    return before + chunk + zlib.crc32(chunk).to_bytes(4, "big") + after[4:]
