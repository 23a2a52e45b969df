"""Read documents from the Parquet files at a URL, fetching only the columns that are used."""

from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa

from streamsvd.runtime.errors import SettingError
from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.remote.files import RemoteFile
from streamsvd.runtime.remote.parquet import find_parquet_files, open_footer, read_row_group
from streamsvd.text.documents import DocumentFile, InputFileJson
from streamsvd.text.records import RecordRules


class RemoteDocumentFile(DocumentFile):
    """A remote Parquet file of documents. Its `path` is only a placeholder, which has its name."""

    is_large_bzip2 = False

    def __init__(self, file: RemoteFile, text_field: str, rules: RecordRules) -> None:
        self._file = file
        super().__init__(Path(str(file)), "parquet", text_field, rules=rules)
        self.name = str(file)

    def _measure(self) -> int:
        return self._file.size

    def describe(self) -> InputFileJson:
        return {
            "name": self.name,
            "bytes": self.size,
            "modified_ns": None,
            "version": self._file.version,
            "form": self.form,
        }

    def _parquet_batches(self, max_rows: int) -> Iterator[pa.RecordBatch]:
        footer = open_footer(self._file)
        columns = self._needed_columns(footer.schema_arrow.names)
        for number in range(footer.num_row_groups):
            yield from read_row_group(self._file, number, max_rows, columns)


def open_remote_documents(
    url: Url, text_field: str, unit: str | None, rules: RecordRules
) -> list[RemoteDocumentFile]:
    """Open the Parquet files at a URL. `unit` is the value of `--document`, which is an error."""
    files = find_parquet_files(url)
    if unit:
        raise SettingError(f"--document is for plain text, and {url} is Parquet. Drop it.")
    return [RemoteDocumentFile(file, text_field, rules) for file in files]
