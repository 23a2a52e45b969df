"""The files of a folder that a program wrote in parts."""

import re
from pathlib import Path

from streamsvd.runtime.errors import InputError

_VERSIONED = {
    "_delta_log": "a Delta",
    ".hoodie": "a Hudi",
    "metadata/*.metadata.json*": "an Iceberg",
    "snapshot/snapshot-*": "a Paimon",
}
PARTITION_LEVELS = 4


def files_under(folder: Path) -> list[Path]:
    """In order of name, with part 2 before part 10. Names that begin with . or _ are left out."""
    found = (path.relative_to(folder) for path in folder.rglob("*") if path.is_file())
    shown = [
        path for path in found if not any(re.match(r"[._][^=]*$", part) for part in path.parts)
    ]
    return [folder / path for path in sorted(shown, key=_natural)]


def is_parquet(path: Path) -> bool:
    """A CSV file may begin with PAR1 too, but not go on with a control character."""
    with path.open("rb") as file:
        return re.match(rb"PAR1[\x00-\x08\x0e-\x1f]", file.read(5)) is not None


def _natural(path: Path) -> list[str | int]:
    pieces = re.split(r"([0-9]+)", path.as_posix())
    return [int(piece) if place % 2 else piece for place, piece in enumerate(pieces)]


def refuse_versioned(folder: Path) -> None:
    """Such a table keeps superseded files beside current ones, so its files are not its rows."""
    inside = [path for path in folder.rglob("*") if path.is_dir()]
    for place in (folder, *inside, *folder.resolve().parents[:PARTITION_LEVELS]):
        for mark, kind in _VERSIONED.items():
            if any(place.glob(mark)):
                raise InputError(
                    f"{folder} is {'' if place == folder else 'part of '}{kind} table, whose "
                    "files may hold old or deleted rows. Export its current rows as Parquet."
                )
