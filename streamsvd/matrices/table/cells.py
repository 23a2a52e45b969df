"""What a cell of a text table can be: a number, a truth value, a missing value, or text."""

import re

_MISSING = """na n/a #n/a <na> nan -nan nat null none nil missing ? . - -- \\n #na #value! #div/0!
    #num! #ref! #name? #null!"""
MISSING = frozenset(["", *_MISSING.split()])  # in lower case
TRUTHS = {"true": 1.0, "false": 0.0}

_NUMBER = r"[-+]?((\d+{0}?\d*|{0}\d+)(e[-+]?\d+)?|inf|infinity)"
_GROUPED = r"[-+]?[1-9]\d{{0,2}}({1}\d{{3}})+({0}\d*)?"
_MARKS = {".": (r"\.", "[,'\u00a0\u202f]"), ",": (",", "[.'\u00a0\u202f]")}
_NUMBERS = {key: re.compile(_NUMBER.format(*marks), re.I | re.A) for key, marks in _MARKS.items()}
_IN_THOUSANDS = {key: re.compile(_GROUPED.format(*marks), re.A) for key, marks in _MARKS.items()}
_PACKED = re.compile(
    r"(\w*\()?[\[({]\s*[-+.\d][-+.\deE]*[,;\s]+[-+.\d][-+.\deE,;\s]*([\])}].*)?"  # in brackets
    r"|(?=.*\d\.\d)([-+.\deE]+[,;\s]+){3,}[-+.\deE]*",
    re.DOTALL,
)


def is_plain_number(cell: str, decimal: str) -> bool:
    return _NUMBERS[decimal].fullmatch(cell) is not None


def number_in(cell: str, decimal: str, thousands: bool = True) -> float | None:
    """The cell's value with this decimal mark, and perhaps separators of thousands."""
    if is_plain_number(cell, decimal):
        return float(cell.replace(",", "."))
    if thousands and _IN_THOUSANDS[decimal].fullmatch(cell):
        whole, _, fraction = cell.partition(decimal)
        return float(f"{re.sub(r'[^-0-9]', '', whole)}.{fraction}")
    return TRUTHS.get(cell.lower())


def guessed_value(cell: str) -> float | None:
    """With whichever decimal mark makes it a number."""
    value = number_in(cell, ".")
    return number_in(cell, ",") if value is None else value


def is_number(cell: str) -> bool:
    return guessed_value(cell) is not None


def is_missing(cell: str) -> bool:
    return cell.lower() in MISSING


def is_text(cell: str) -> bool:
    return not is_missing(cell) and not is_number(cell)


def is_packed(cell: str) -> bool:
    """Whether it is a list of numbers, as pandas writes an embedding into one cell."""
    return _PACKED.fullmatch(cell[:400]) is not None


def decoded(content: bytes) -> str:
    """Numbers are ASCII, so a wrong guess between the two encodings can only alter a name."""
    try:
        return content.decode()
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
