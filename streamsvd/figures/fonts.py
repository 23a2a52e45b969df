"""Warn when a figure's font cannot draw its labels."""

import logging
import re
import unicodedata
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

log = logging.getLogger(__name__)

# The warning quotes at most this many missing characters.
MAX_GLYPH_EXAMPLES = 4


@contextmanager
def reporting_missing_glyphs(path: Path) -> Iterator[None]:
    """Collect Matplotlib's warnings of missing glyphs, and log one for the figure at `path`.

    Other warnings are issued again unchanged.
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.filterwarnings("always", "Glyph")
        warnings.filterwarnings("ignore", "Matplotlib currently does not support")
        yield

    # One example for each script, which is the first word of a character's Unicode name.
    examples: dict[str, str] = {}
    for warning in caught:
        if glyph := re.match(r"Glyph (\d+)", str(warning.message)):
            character = chr(int(glyph[1]))
            script = unicodedata.name(character, "").partition(" ")[0]
            examples.setdefault(script, character)
        else:
            warnings.warn_explicit(
                warning.message, warning.category, warning.filename, warning.lineno
            )
    if examples:
        descriptions = [
            f"{character!r} ({unicodedata.name(character, 'unnamed')})"
            for character in examples.values()
        ]
        log.warning(
            "Warning: %s and its PDF have boxes for characters that the font lacks, such as %s. "
            "Put the line `font.family: DejaVu Sans, NAME` in a file named matplotlibrc in the "
            "current folder, where NAME is an installed font that has them, and draw it again.",
            path,
            ", ".join(descriptions[:MAX_GLYPH_EXAMPLES]),
        )
