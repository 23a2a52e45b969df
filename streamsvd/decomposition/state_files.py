"""Saving, loading and pickling of streams. A *state* is a checkpoint file of a stream."""

import os
from abc import abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar, Self, TypeVar, cast

import numpy as np

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.archive import Arrays, FileFormat
from streamsvd.runtime.files.locations import local_path
from streamsvd.runtime.formatting import format_setting
from streamsvd.runtime.public import Pickled, PublicClass, unversioned, versioned

STATE_FORMAT = FileFormat("state", 4)
# For each kind of stream, what the error message recommends when the wrong class tries to load it.
LOADER_HINTS = {
    "dense": "StreamingCoreset.load",
    "sparse": "SparseCoreset.load",
    "wide": "WideCoreset.load",
    "svd": "StreamingSVD.load",
}


class Storable(PublicClass):
    """The base class that lets a stream be saved to a state file or pickled, and then resumed.

    A subclass provides its constructor's arguments as `settings`, and its content as named arrays.
    """

    kind: ClassVar[str]
    """The name of the stream's class in a state file: "svd", "dense", "sparse" or "wide"."""

    d: int
    """The number of columns."""

    columns: list[str] | None = None
    """The column names, or None if the stream has none.

    The first data frame that is added sets them. Later data frames are matched to them by name, so
    their columns may come in any order.
    """

    @property
    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """The keyword arguments that construct an empty stream like this one, as a dictionary.

        Two streams can merge only if their settings are equal. The values are plain numbers,
        booleans and lists. `half_life` and `scale` are present only if they are set.
        """

    @property
    @abstractmethod
    def rows_seen(self) -> int:
        """The number of rows added so far, including all-zero rows and rows of weight 0."""

    @abstractmethod
    def _add_row(self, row: np.ndarray, row_id: int, weight: float | None) -> None:
        """Validate and add one dense row of shape (d,)."""

    @abstractmethod
    def _to_arrays(self) -> Arrays:
        """Return the stream's content as the named arrays of a state file."""

    @abstractmethod
    def _restore(self, arrays: Arrays) -> None:
        """Fill a new stream from the arrays that `_to_arrays` or `_pickled_arrays` returned."""

    @abstractmethod
    def _pickled_arrays(self) -> Arrays:
        """Return the stream's content as the named arrays of a pickle."""

    def __repr__(self) -> str:
        arguments = []
        for name, value in self.settings.items():
            text = f"<array of {len(value):,}>" if isinstance(value, list) else repr(value)
            arguments.append(f"{name}={text}")
        rows = "1 row" if self.rows_seen == 1 else f"{self.rows_seen:,} rows"
        return f"<{type(self).__name__}({', '.join(arguments)}): {rows} seen>"

    def __getstate__(self) -> Pickled:
        """Return the settings, the attributes and the content of the stream, as versioned data.

        A stream's internal state is in slots, so `vars` has only public attributes and any that a
        user has added.
        """
        arrays = dict(self._pickled_arrays())
        return versioned({"settings": self.settings, "attributes": vars(self), "arrays": arrays})

    def __setstate__(self, state: Pickled) -> None:
        content = cast(dict[str, Arrays], unversioned(self, state))
        # A user's subclass may take other arguments, so call the constructor of streamsvd's own
        # class, which is the one that defines `kind`.
        library_class = next(base for base in type(self).__mro__ if "kind" in vars(base))
        library_class.__init__(self, **content["settings"])  # type: ignore[misc]
        self._restore(content["arrays"])
        vars(self).update(content["attributes"])

    def save(self, path: str | os.PathLike[str], notes: Mapping[str, object] | None = None) -> None:
        """Write the stream to a state file, a checkpoint from which `load` can resume it.

        The write is atomic, so a crash leaves either the old file or the new one.

        Parameters
        ----------
        path : str or path-like
            The file to write. No extension is added. An existing state file is replaced.
        notes : mapping, optional
            Extra JSON-serialisable data, which is stored as "notes" in the file's header. The
            command line keeps its own records there. `load` does not return the notes: read them
            with `json.loads(np.load(path)["header"].tobytes())["notes"]`.

        Raises
        ------
        InputError
            If `path` already holds something other than a state file.

        See Also
        --------
        load : Resume a stream from a state file.

        Notes
        -----
        The file is a versioned `.npz` archive with a JSON header. It uses no pickle, and later
        releases can read it. A state can contain input rows, so protect it as you do the data.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=1)
        >>> stream.update([[3.0, 4.0], [6.0, 8.0]])
        >>> stream.save("example.state")
        >>> StreamingSVD.load("example.state")
        <StreamingSVD(d=2, k=1, center=False): 2 rows seen>
        """
        header = {
            "kind": self.kind,
            "settings": self.settings,
            "rows_seen": self.rows_seen,
            "columns": self.columns,
            "notes": notes or {},
        }
        STATE_FORMAT.write(local_path(path), header, self._to_arrays())

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Resume a stream from a state file.

        Parameters
        ----------
        path : str or path-like
            A file that `save` or the command-line option `--state` wrote, in this release or an
            earlier one. It must hold a stream of the class on which you call this method.

        Returns
        -------
        stream of this class
            The saved stream, ready for more updates and merges. The file includes the buffered rows
            in its sketch, if it has one, so later values may differ slightly from the original's.

        Raises
        ------
        InputError
            If the file is damaged, is not a state file, holds another class of stream, or has a
            newer format version than this release can read.
        FileNotFoundError
            If there is no such file.

        See Also
        --------
        save : Write a stream to a state file.

        Examples
        --------
        >>> from streamsvd import StreamingSVD
        >>> stream = StreamingSVD(d=2, k=1)
        >>> stream.update([[3.0, 0.0]])
        >>> stream.save("example.state")
        >>> resumed = StreamingSVD.load("example.state")
        >>> resumed.update([[4.0, 0.0]])
        >>> resumed.model().values.round(6).tolist()
        [5.0]
        """
        with read_state(local_path(path), cls) as (stream, header, _):
            for row_id, row, weight in unfinished_rows(header, stream.d):
                stream._add_row(row, row_id, weight)
        return stream


def check_mergeable(ours: Storable, theirs: Storable) -> None:
    """Raise unless two streams can merge: their classes, settings and column names must agree."""
    if type(theirs) is not type(ours):
        raise InputError(f"A {type(ours).__name__} cannot merge a {type(theirs).__name__}.")
    our_settings = ours.settings
    their_settings = theirs.settings
    for name in our_settings | their_settings:
        our_value = our_settings.get(name)
        their_value = their_settings.get(name)
        if our_value != their_value:
            raise InputError(
                f"These streams cannot merge: one has {name}={format_setting(our_value)} and "
                f"the other {name}={format_setting(their_value)}. Fit both with the same settings."
            )
    if ours.columns and theirs.columns and ours.columns != theirs.columns:
        raise InputError(
            "These streams cannot merge: their columns differ in name or in order. "
            "Fit both with the same columns in the same order."
        )


StorableType = TypeVar("StorableType", bound=Storable)


@contextmanager
def read_state(
    path: Path, stream_class: type[StorableType]
) -> Iterator[tuple[StorableType, dict[str, Any], Arrays]]:
    """Open a state file, and yield the restored stream, the JSON header and the arrays.

    A file in an earlier format is upgraded as it is read. An error in the caller's block, such as
    a missing key in the header, is reported as damage to the file.
    """
    with STATE_FORMAT.read(path) as (header, arrays):
        if header["kind"] != stream_class.kind:
            raise InputError(
                f"{path} holds a {header['kind']} stream, which {stream_class.__name__} cannot "
                f"load. Use {LOADER_HINTS[header['kind']]}."
            )
        if header["version"] < STATE_FORMAT.version:
            header = _import_upgrades().upgraded_header(header)
            arrays = _import_upgrades().upgraded_arrays(header, arrays)
        stream = stream_class(**header["settings"])
        stream._restore(arrays)
        stream.columns = header["columns"]
        yield stream, header, arrays


def read_state_header(path: Path) -> dict[str, Any]:
    """Return the JSON header of a state file, upgraded to the current format."""
    with STATE_FORMAT.read(path) as (header, _):
        is_old = header["version"] < STATE_FORMAT.version
        return dict(_import_upgrades().upgraded_header(header)) if is_old else header


def _import_upgrades() -> ModuleType:
    """Import the code that upgrades old state files. Only an old file needs it."""
    return import_module("streamsvd.compat.states")


def unfinished_rows(
    header: Mapping[str, object], d: int
) -> Iterator[tuple[int, np.ndarray, float | None]]:
    """Yield the id, the `d` values and the weight of each unfinished row in a state's header.

    An input's last line is unfinished if it has no line ending. The line may still grow, so the
    command line stores it in the header and does not add it to the stream.
    """
    notes = header["notes"]
    if not isinstance(notes, dict):  # The reader of the file reports this as damage.
        raise TypeError("its notes are not a JSON object")
    for source in notes.get("inputs", []):
        if not isinstance(source, dict):
            continue
        if line := source.get("unfinished"):
            row = np.zeros(d)
            row[line["columns"]] = line["values"]
            yield source["base"] + line["number"], row, line["weight"]
