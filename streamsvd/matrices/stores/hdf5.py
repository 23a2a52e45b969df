"""Open an HDF5 file as a store, with h5py."""

import math
import os
import posixpath
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from streamsvd.matrices.common.packing import Packing, is_netcdf
from streamsvd.matrices.npy import reporting_damage
from streamsvd.matrices.stores.flattening import dask_flattening, xarray_flattening
from streamsvd.matrices.stores.tree import (
    Array,
    BrokenLink,
    Gaps,
    Group,
    Node,
    Store,
    decode,
    grid_size,
)
from streamsvd.runtime.errors import InputError

if TYPE_CHECKING:
    import h5py


class Hdf5Store(Store):
    """An HDF5 file."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self._file = path.absolute()

    @contextmanager
    def open(self) -> Iterator[Node]:
        try:
            import h5py
        except ImportError as error:
            raise InputError(
                f"{self.name} is an HDF5 file. To read it, add h5py: pip install h5py"
            ) from error
        with reporting_damage(self.name, "HDF5 file", "the program that made it"):
            try:
                file = h5py.File(self._file)
            except BlockingIOError as error:
                raise InputError(
                    f"{self.name} is locked by a program that is writing it. Close it there first."
                ) from error
            with file:
                yield _Hdf5Group(self, "", file, ())

    def fingerprint(self, key: str) -> str:
        files = [self._file]
        with self.open() as root:
            if isinstance(node := root.find(key), _Hdf5Array):
                files += node.files()
        statuses = [file.stat() for file in dict.fromkeys(files)]
        return " ".join(f"{status.st_size}-{status.st_mtime_ns}" for status in statuses)

    def flattening_code(self, array: Array) -> str:
        if array.dimension_names() and "DIMENSION_LIST" in array.attrs:
            matrix = xarray_flattening("open_dataset", repr(self.name), array, array.key)
            return f"{matrix}.to_netcdf('flat.nc')"
        matrix = dask_flattening(f"h5py.File({self.name!r})[{array.key!r}]", array)
        return f"{matrix}.to_hdf5('flat.h5', 'matrix')"


class _Hdf5Group(Group):
    """A group. `ancestors` are the groups above it, to which a link may lead back."""

    def __init__(
        self, store: Store, key: str, group: "h5py.Group", ancestors: tuple["h5py.Group", ...]
    ) -> None:
        super().__init__(key, group.attrs)
        self._store = store
        self._group = group
        self._lineage = (*ancestors, group)

    def _child_names(self) -> list[str]:
        return list(self._group)

    def _open_child(self, name: str, key: str) -> Node | None:
        import h5py

        link = self._group.get(name, getlink=True)
        if link is None:
            return None
        try:
            node = self._group[name]
        except (KeyError, RuntimeError):
            if isinstance(link, h5py.HardLink):
                raise
            is_external = isinstance(link, h5py.ExternalLink)
            return BrokenLink(key, f"{link.path} in {link.filename}" if is_external else link.path)
        if isinstance(node, h5py.Dataset):
            return _Hdf5Array(self._store.place(key), key, node)
        if isinstance(node, h5py.Group) and node not in self._lineage:
            return _Hdf5Group(self._store, key, node, self._lineage)
        return None


class _Hdf5Array(Array):
    """A data set, which messages call `place`."""

    def __init__(self, place: str, key: str, dataset: "h5py.Dataset") -> None:
        super().__init__(key, dataset.attrs, dataset.shape or (), dataset.dtype, dataset.chunks)
        self._place = place
        self._dataset = dataset

    def read(self, *slices: slice) -> np.ndarray:
        try:
            return np.asarray(self._dataset[slices])
        except OSError:
            if not self._missing_filters():
                raise
        with suppress(ImportError):
            import_module("hdf5plugin")  # Importing it registers its filters.
        if filters := self._missing_filters():
            raise InputError(
                f"{self._place} is compressed with the HDF5 filter {filters[0]}, which is not "
                "installed. Add the common filters with: pip install hdf5plugin. For any other, "
                "set HDF5_PLUGIN_PATH to its folder."
            )
        return np.asarray(self._dataset[slices])

    def dimension_names(self) -> list[str]:
        names = self.strings("DIMENSION_LABELS")
        if not names and "DIMENSION_LIST" in self.attrs:  # NetCDF's are dimension scales.
            scales = [dimension[0] for dimension in self._dataset.dims if len(dimension)]
            names = [posixpath.basename(scale.name or "") for scale in scales]
        return names if all(names) and len(names) == len(self.shape) else []

    def packing(self, name: str) -> Packing | None:
        return Packing.of(self._dataset, name)

    def fill_value(self) -> np.ndarray:
        return np.array([self._dataset.fillvalue], self.dtype)

    def gaps(self) -> Gaps:
        dataset = self._dataset
        if dataset.is_virtual:
            return Gaps(max(0, dataset.size - self._mapped_values()), dataset.size, "values")
        if self.chunks is None:
            is_stored = dataset.id.get_storage_size() or dataset.external
            gaps = Gaps(0 if is_stored else dataset.size, dataset.size, "values")
        else:
            total = grid_size(self.shape, self.chunks)
            gaps = Gaps(total - dataset.id.get_num_chunks(), total)
        if gaps.absent and is_netcdf(dataset) and not math.isnan(self.gap_value(self._place)):
            raise InputError(
                f"{self._place} is incomplete: {gaps.absent:,} of its {gaps.total:,} {gaps.unit} "
                "were never written, and it has no _FillValue to tell them from data. Write the "
                "rest, or write it again with a _FillValue."
            )
        return gaps

    def files(self) -> list[Path]:
        """Return the files that hold the values, which a link may put outside the store's own."""
        files = [Path(self._dataset.file.filename), *self._external_files()]
        for source in self._virtual_sources():
            files += source.files()
        return files

    def _external_files(self) -> Iterator[Path]:
        """Yield the raw files of a data set with external storage.

        Raise if one is missing or too short, since HDF5 would read zeros past its end.
        """
        # HDF5 has already expanded HDF5_EXTFILE_PREFIX here. If it is unset, this is empty.
        folder = os.fsdecode(self._dataset.id.get_access_plist().get_efile_prefix())
        remaining = self._dataset.nbytes
        for name, offset, capacity in self._dataset.external or ():
            if not (length := min(capacity, remaining)):
                continue
            remaining -= length
            file = Path(folder, name)
            if not file.is_file() or file.stat().st_size < offset + length:
                raise InputError(
                    f"{self._place} keeps its values in {file}, which is missing or cut off. "
                    "Restore it, or set HDF5_EXTFILE_PREFIX to its folder."
                )
            yield file

    def _missing_filters(self) -> list[str]:
        """Return the number and the name of each filter that the values need and HDF5 lacks."""
        import h5py

        properties = self._dataset.id.get_create_plist()
        filters = map(properties.get_filter, range(properties.get_nfilters()))
        return [
            f"{number} {decode(name).partition(';')[0]}".strip()
            for number, _, _, name in filters
            if not h5py.h5z.filter_avail(number)
        ]

    def _mapped_values(self) -> int:
        """Return how many values of a virtual data set have a source."""
        try:
            return sum(it.vspace.get_select_npoints() for it in self._dataset.virtual_sources())
        except RuntimeError:  # A mapping of unlimited size has no count.
            return int(self._dataset.size)

    def _virtual_sources(self) -> Iterator["_Hdf5Array"]:
        """Yield the data sets that a virtual data set maps, each open until the next is wanted.

        Raise if one is missing or too small, since HDF5 would read other values in its place.
        """
        import h5py

        if not self._dataset.is_virtual:
            return
        own_file = Path(self._dataset.file.filename)
        selections = defaultdict(list)
        for mapping in self._dataset.virtual_sources():
            selections[mapping.file_name, mapping.dset_name].append(mapping.src_space)
        for (file_name, key), spaces in selections.items():
            if "%b" in file_name + key:  # This pattern stands for as many sources as exist.
                continue
            try:
                file = h5py.File(_find_source_file(file_name, own_file))
            except OSError as error:
                raise self._missing_source_error(file_name, key) from error
            with file:
                source = file.get(key)
                if not isinstance(source, h5py.Dataset) or not all(
                    _lies_within(space, source.shape) for space in spaces
                ):
                    raise self._missing_source_error(file_name, key)
                yield _Hdf5Array(f"{file_name}, {key}", key, source)

    def _missing_source_error(self, file_name: str, key: str) -> InputError:
        return InputError(
            f"{self._place} is a virtual data set, and its source {key} in {file_name} is "
            "missing, incomplete or damaged. Put the complete file beside this one."
        )


def _lies_within(selection: "h5py.h5s.SpaceID", shape: tuple[int, ...]) -> bool:
    """Return whether a selection of a data set is within its shape, or has no fixed end."""
    import h5py

    if selection.get_select_type() != h5py.h5s.SEL_HYPERSLABS:
        return True
    if selection.is_regular_hyperslab():
        _, _, counts, blocks = selection.get_regular_hyperslab()
        if h5py.h5s.UNLIMITED in (*counts, *blocks):
            return True
    _, last = selection.get_select_bounds()
    return len(last) == len(shape) and bool(np.less(last, shape).all())


def _find_source_file(name: str, own_file: Path) -> Path:
    """Return the file that a virtual data set in `own_file` names, searching as HDF5 does."""
    if name == ".":
        return own_file
    path = Path(name.replace("%%", "%"))
    if path.is_absolute() and path.exists():
        return path
    prefixes = os.environ.get("HDF5_VDS_PREFIX", "").replace("${ORIGIN}", str(own_file.parent))
    folders = [*map(Path, filter(None, prefixes.split(os.pathsep))), own_file.parent, Path.cwd()]
    candidates = [folder / (path.name if path.is_absolute() else path) for folder in folders]
    return next(filter(Path.exists, candidates), path)
