"""The command `info`, which says what a file or a folder holds."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli.console import format_count, print_line, print_table
from streamsvd.cli.help_layout import command
from streamsvd.cli.options import DEFAULT_CORPUS, PATH
from streamsvd.cli.reports import print_accuracy, print_components

if TYPE_CHECKING:
    from streamsvd.decomposition.model import Model
    from streamsvd.pipeline.states.inputs import InputRecord
    from streamsvd.runtime.files.archive import Arrays
    from streamsvd.text.corpus.store import Corpus

MAX_COLUMN_NAMES = 30  # to list for a matrix or a model

# The wording for each count of skipped pages in a corpus's manifest.
_SKIPPED_PAGES = {
    "redirect": "as redirects",
    "other_namespace": "in other namespaces",
    "not_wikitext": "as not wikitext",
    "repeated_id": "as repeated ids",
}
# The wording for each count of pages that were kept despite a problem.
_UNUSUAL_KEPT_PAGES = {
    "without_text": "with an empty or deleted text, as zero rows",
    "scanner_fallback": "past mwparserfromhell's limits, read by the fast parser",
}
# The entries of a model's or a coreset's header that are printed as they are, if it has them.
_PRINTED_HEADER_KEYS = (
    "values_of",
    "distortion",
    "missed_variance",
    "likely_missed_variance",
    "value_error",
    "error",
    "weighting",
)


@command()
@click.argument("path", type=PATH, default=DEFAULT_CORPUS)
def info(path: Path) -> None:
    """Describe a matrix, a corpus, a model, a state or results.

    PATH is a matrix file, a corpus, a model, a coreset's .npz file, a state, or a folder of
    results. The default is data/bow. Every shard of a corpus is read and checked for damage.

    \b
    Example:
      streamsvd info data/bow
    """
    from streamsvd.experiment.tables import find_result_tables
    from streamsvd.runtime.files.archive import format_name

    result_tables = find_result_tables(path)
    if not result_tables and path in find_result_tables(path.parent):
        result_tables = [path]
    if result_tables:
        for table in result_tables:
            _describe_results(table)
    elif path.is_file() and (name := format_name(path)):
        _describe_archive(path, name)
    else:
        _describe_matrix(path)


def describe_corpus(corpus: "Corpus", path: Path) -> None:
    """Print a corpus's size, and what its build skipped or found damaged."""
    kind = "synthetic corpus" if corpus.synthetic else "corpus"
    print_line(f"{path}: the {kind} {corpus.name}")
    rows, columns = corpus.shape
    sizes = (
        format_count(rows, "article"),
        format_count(columns, "word"),
        format_count(corpus.nonzeros, "non-zero"),
    )
    print_line(f"  {', '.join(sizes)}, in {format_count(len(corpus.shards), 'shard')}")
    if pages := corpus.manifest.get("pages"):
        skipped = [f"{pages[key]:,} {wording}" for key, wording in _SKIPPED_PAGES.items()]
        print_line(f"  Skipped pages: {', '.join(skipped)}")
        for key, wording in _UNUSUAL_KEPT_PAGES.items():
            if pages[key]:
                print_line(f"  Kept: {pages[key]:,} {wording}")
    for damage in corpus.manifest.get("truncated", []):
        location = f"{damage['file']} near byte {damage['byte']:,}"
        print_line(f"  Truncated: {location}, where {damage['cause']}")


def _describe_results(table: Path) -> None:
    from streamsvd.experiment.report import summary_footnote, summary_table
    from streamsvd.experiment.tables import read_results

    results = read_results(table)
    print_line(f"{results.path}: results on {results.metadata.data.name}")
    print_table(summary_table(results))
    print_line(summary_footnote(results))


def _describe_matrix(path: Path) -> None:
    """Print the shape and the columns of a matrix file, or check and describe a corpus."""
    from streamsvd.matrices import open_source
    from streamsvd.matrices.common.source import ReadOptions

    source = open_source(path, ReadOptions(skip_text_columns=True))
    if corpus := getattr(source, "corpus", None):
        for shard in corpus.shards:  # Reading an array verifies its CRC, and raises on damage.
            shard.matrix()
            shard.titles()
            shard.page_ids()
        describe_corpus(corpus, path)
        print_line(f"  First words: {' '.join(corpus.vocabulary[:10])}")
        return

    shape = format_count(source.width, "column")
    if source.count is not None:
        shape = f"{format_count(source.count, 'row')} and {shape}"
    print_line(f"{path}: a {'sparse' if source.sparse else 'dense'} matrix of {shape}")
    if source.column_names:
        print_line(f"  Columns: {', '.join(source.column_names[:MAX_COLUMN_NAMES])}")


def _describe_archive(path: Path, format_name: str) -> None:
    """Describe a state, a coreset or a model, whose header declares the format `format_name`."""
    from streamsvd.decomposition.model import Model
    from streamsvd.decomposition.model_files import CORESET_FORMAT, MODEL_FORMAT
    from streamsvd.decomposition.state_files import STATE_FORMAT, read_state_header
    from streamsvd.pipeline.states.inputs import InputRecord

    formats = {STATE_FORMAT.name: STATE_FORMAT, CORESET_FORMAT.name: CORESET_FORMAT}
    file_format = formats.get(format_name, MODEL_FORMAT)
    is_state = file_format is STATE_FORMAT
    # Inside this block, a missing or malformed entry is reported as a damaged file.
    with file_format.read(path) as (header, arrays):
        sizes = {name: arrays[name].size for name in arrays}  # Reading verifies each CRC.
        if is_state:
            header = read_state_header(path)  # This upgrades the header of an earlier version.
        notes = header.setdefault("notes", {})
        properties = _archive_properties(header, arrays, sizes.get("ids"))
        records = [InputRecord.from_json(entry) for entry in notes.get("inputs", [])]
        inputs = _format_inputs(records)
        if not inputs:
            inputs = list(arrays.get("source_names", [notes.get("name", "")]))

    print_line(f"{path}: a streamsvd {file_format.kind}, format version {header['version']}")
    for label, value in properties.items():
        print_line(f"  {label}: {value}")
    if any(inputs):
        print_line(f"  inputs: {', '.join(inputs if is_state else dict.fromkeys(inputs))}")
    if not is_state:
        _describe_model(Model.load(path))


def _archive_properties(
    header: Mapping[str, Any], arrays: "Arrays", stored_rows: int | None
) -> dict[str, object]:
    """Return the label and the value of each line about an archive's rows, errors and settings."""
    from streamsvd.decomposition.state_files import unfinished_rows

    settings = dict(header.get("settings", {}))
    if settings.get("scale"):  # It may be a long list of divisors.
        settings["scale"] = True
    last_lines = list(unfinished_rows(header, settings.get("d", 0)))
    properties: dict[str, object] = {"rows seen": f"{header['rows_seen'] + len(last_lines):,}"}
    if stored_rows is not None:
        properties["rows held"] = f"{stored_rows:,}"
    for key in _PRINTED_HEADER_KEYS:
        if header.get(key) is not None:
            properties[key.replace("_", " ")] = header[key]
    if settings.get("half_life") or header["notes"].get("half_life"):
        # A model has its weight in the header, and a state in an array with either of two names.
        weight = header.get("weight") or arrays.get("stream_weight", arrays.get("total_weight"))
        properties["weight held"] = f"{float(weight):,.1f} rows' worth"
    return properties | settings


def _format_inputs(records: list["InputRecord"]) -> list[str]:
    """Return the name of each input of a state, with the number of rows that were read from it.

    That number includes skipped rows, so a producer can resume after that many. The runs of one
    pipe share an id base and continue its row numbers, so the last run's record has their total.
    """
    descriptions: dict[int, str] = {}
    for record in records:
        line = record.unfinished
        if line is None:
            rows = format_count(record.counted.stop_row or record.counted.rows, "row")
        elif record.is_piped:  # The line may be incomplete, so the producer should resend it.
            rows = f"{format_count(line.number, 'row')}, and then a line with no ending"
        else:
            rows = format_count(line.number + 1, "row")
        descriptions[record.base] = f"{record.name} ({rows})"
    return list(descriptions.values())


def _describe_model(model: "Model") -> None:
    columns = format_count(model.vectors.shape[1], "column")
    if model.columns:
        columns += f": {', '.join(model.columns[:MAX_COLUMN_NAMES])}"
    print_line(f"  {columns}")
    components = format_count(len(model.values), "component")
    if model.mean is not None:
        components += ", centred"
    if model.scale is not None:
        components += " and scaled"
    print_line(f"  {components}")
    print_components(model)
    print_accuracy(model)
