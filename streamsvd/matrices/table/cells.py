"""Classify and parse one cell of a text table: a number, a boolean, a missing value, or text.

The functions expect a cell with no surrounding white space. A `decimal` argument is the decimal
mark, "." or ",".
"""

import re
from functools import lru_cache

_MISSING_WORDS = """na n/a #n/a <na> nan -nan nat null none nil missing ? . - -- \\n #na #value!
    #div/0! #num! #ref! #name? #null!"""
# The spellings of a missing value, in lower case. They include the error values of spreadsheets.
MISSING_MARKERS = frozenset(["", *_MISSING_WORDS.split()])
BOOLEAN_VALUES = {"true": 1.0, "false": 0.0}

# For each decimal mark, patterns for that mark and for the thousands separators that go with it.
_SEPARATORS = {".": (r"\.", "[,'\u00a0\u202f]"), ",": (",", "[.'\u00a0\u202f]")}
# In these templates, {0} is the decimal mark and {1} is a thousands separator.
_PLAIN_TEMPLATE = r"[-+]?((\d+{0}?\d*|{0}\d+)(e[-+]?\d+)?|inf|infinity)"
_GROUPED_TEMPLATE = r"[-+]?[1-9]\d{{0,2}}({1}\d{{3}})+({0}\d*)?"
_PLAIN_NUMBER = {
    decimal: re.compile(_PLAIN_TEMPLATE.format(*separators), re.IGNORECASE | re.ASCII)
    for decimal, separators in _SEPARATORS.items()
}
_GROUPED_NUMBER = {
    decimal: re.compile(_GROUPED_TEMPLATE.format(*separators), re.ASCII)
    for decimal, separators in _SEPARATORS.items()
}
_PACKED_VECTOR = re.compile(
    # Numbers in brackets, as in "[0.1, 0.2]" or "array([0.1 0.2])".
    r"(\w*\()?[\[({]\s*[-+.\d][-+.\deE]*[,;\s]+[-+.\d][-+.\deE,;\s]*([\])}].*)?"
    # Numbers with no brackets, if there are at least three separators and a decimal point.
    r"|(?=.*\d\.\d)([-+.\deE]+[,;\s]+){3,}[-+.\deE]*",
    re.DOTALL,
)


def is_plain_number(cell: str, decimal: str) -> bool:
    """Return whether a cell is a number with no thousands separators, such as 1.5e3 or inf."""
    return _PLAIN_NUMBER[decimal].fullmatch(cell) is not None


def parse_number(cell: str, decimal: str, allow_thousands: bool = True) -> float | None:
    """Return a cell's value under a decimal mark, or None if it is not a number.

    "true" and "false" are 1 and 0. With `allow_thousands`, digits may be grouped, as in 1,234.5.
    """
    if is_plain_number(cell, decimal):
        return float(cell.replace(",", "."))
    if allow_thousands and _GROUPED_NUMBER[decimal].fullmatch(cell):
        grouped, _, fraction = cell.partition(decimal)
        integer = re.sub(r"[^-0-9]", "", grouped)
        return float(f"{integer}.{fraction}")
    return BOOLEAN_VALUES.get(cell.lower())


@lru_cache(1 << 14)  # Inferring a layout asks about each cell of the sample several times.
def guess_number(cell: str) -> float | None:
    """Return a cell's value with a decimal point, or else with a decimal comma, or else None."""
    value = parse_number(cell, ".")
    return parse_number(cell, ",") if value is None else value


def is_number(cell: str) -> bool:
    """Return whether a cell is a boolean, or a number under either decimal mark."""
    return guess_number(cell) is not None


def is_missing(cell: str) -> bool:
    """Return whether a cell is empty, or marks a missing value, as "NA" does."""
    return cell.lower() in MISSING_MARKERS


def is_text(cell: str) -> bool:
    """Return whether a cell is neither a number nor a missing value."""
    return not is_missing(cell) and not is_number(cell)


def is_packed(cell: str) -> bool:
    """Return whether a cell is a list of numbers, as when pandas writes an embedding to CSV."""
    return _PACKED_VECTOR.fullmatch(cell[:400]) is not None


def decode_text(content: bytes) -> str:
    """Decode bytes as UTF-8, or as Windows-1252 if they are not valid UTF-8.

    Numbers are ASCII, so a wrong guess between the two encodings can alter only names and labels.
    """
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
