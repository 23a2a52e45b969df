"""The command that says what a file or folder is."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsvd.cli.console import counted, say, say_table
from streamsvd.cli.options import CORPUS, PATH
from streamsvd.cli.reports import say_accuracy, say_components

if TYPE_CHECKING:
    from streamsvd.text.corpus.store import Corpus

_SKIPS = {
    "redirect": "as redirects",
    "other_namespace": "in other namespaces",
    "not_wikitext": "as not wikitext",
    "repeated_id": "as repeated ids",
}
_KEPT = {
    "without_text": "with an empty or deleted text, as zero rows",
    "scanner_fallback": "past mwparserfromhell's limits, read by the fast parser",
}


@click.command()
@click.argument("path", type=PATH, default=CORPUS)
def info(path: Path) -> None:
    """Describe a corpus, model, coreset, state, results folder or matrix.

    PATH is data/bow by default. Every shard of a corpus is read and checked.

    \b
    Example:
      streamsvd info data/bow
    """
    from streamsvd.experiment import tables, verdicts
    from streamsvd.matrices import open_source
    from streamsvd.matrices.common.source import ReadOptions
    from streamsvd.runtime.files.archive import format_name

    if found := tables.tables_in(path) or [
        table for table in tables.tables_in(path.parent) if table == path
    ]:
        for results in map(tables.read_results, found):
            say(f"{results.path}: results on {results.facts['data']['name']}")
            say_table(verdicts.headline(results))
            say(verdicts.legend(results))
    elif path.is_file() and (name := format_name(path)):
        _describe_archive(path, name)
    elif corpus := getattr(
        source := open_source(path, ReadOptions(skip_text_columns=True)), "corpus", None
    ):
        for shard in corpus.shards:
            shard.matrix(), shard.titles(), shard.page_ids()
        describe_corpus(corpus, path)
        say(f"  First words: {' '.join(corpus.vocabulary[:10])}")
    else:
        rows = "" if source.count is None else f"{counted(source.count, 'row')} and "
        kind = "sparse" if source.sparse else "dense"
        say(f"{path}: a {kind} matrix of {rows}{counted(source.width, 'column')}")
        if source.column_names:
            say(f"  Columns: {', '.join(source.column_names[:30])}")


def describe_corpus(corpus: "Corpus", path: Path) -> None:
    manifest, (rows, columns) = corpus.manifest, corpus.shape
    say(f"{path}: the {'synthetic ' * corpus.synthetic}corpus {corpus.name}")
    sizes = (
        counted(rows, "article"),
        counted(columns, "word"),
        counted(corpus.nonzeros, "non-zero"),
    )
    say(f"  {', '.join(sizes)}, in {counted(len(corpus.shards), 'shard')}")
    if pages := manifest.get("pages"):
        say(
            "  Skipped pages: "
            + ", ".join(f"{pages[kind]:,} {name}" for kind, name in _SKIPS.items())
        )
        for kind, name in _KEPT.items():
            if pages[kind]:
                say(f"  Kept: {pages[kind]:,} {name}")
    for cut in manifest.get("truncated", []):
        say(f"  Truncated: {cut['file']} near byte {cut['byte']:,}, where {cut['cause']}")


def _rows_by_input(entries: list[dict[str, Any]]) -> list[str]:
    """Skipped rows count, so a producer can resume after that many. Pieces of a pipe add up."""
    from streamsvd.pipeline.states.inputs import Input

    given: dict[int, str] = {}
    for known in map(Input.from_json, entries):
        rows = known.counted.stop_row or known.counted.rows
        text = counted(known.unfinished.number + 1 if known.unfinished else rows, "row")
        if known.unfinished and known.path is None:  # It may be cut short, so it is to be resent.
            text = f"{counted(known.unfinished.number, 'row')}, and then a line with no ending"
        given[known.base] = f"{known.name} ({text})"
    return list(given.values())


def _describe_archive(path: Path, name: str) -> None:
    from streamsvd.decomposition.model import Model
    from streamsvd.decomposition.model_files import CORESET_FORMAT, MODEL_FORMAT
    from streamsvd.decomposition.state_files import STATE_FORMAT, read_header, unfinished_rows

    stored = {it.name: it for it in (STATE_FORMAT, CORESET_FORMAT)}.get(name, MODEL_FORMAT)
    with stored.read(path) as (header, arrays):
        sizes = {key: arrays[key].size for key in arrays}  # Reading checks each CRC.
        header = read_header(path) if stored is STATE_FORMAT else header
        settings, notes = header.get("settings", {}), header.setdefault("notes", {})
        last_lines = len(list(unfinished_rows(header, settings.get("d", 0))))
        facts: dict[str, Any] = {"rows seen": f"{header['rows_seen'] + last_lines:,}"}
        facts |= {"rows held": f"{sizes['ids']:,}"} if "ids" in sizes else {}
        for key in (
            "values_of",
            "distortion",
            "missed_variance",
            "likely_missed_variance",
            "value_error",
            "error",
            "weighting",
        ):
            facts |= {} if header.get(key) is None else {key.replace("_", " "): header[key]}
        inputs = _rows_by_input(notes.get("inputs", []))
        inputs = inputs or list(arrays.get("source_names", [notes.get("name", "")]))
        if settings.get("half_life") or notes.get("half_life"):
            weight = header.get("weight") or arrays.get("stream_weight", arrays.get("total_weight"))
            facts["weight held"] = f"{float(weight):,.1f} rows' worth"
        settings |= {"scale": True} if settings.get("scale") else {}
    say(f"{path}: a streamsvd {stored.kind}, format version {header['version']}")
    for key, value in (facts | settings).items():
        say(f"  {key}: {value}")
    if any(inputs):
        say(f"  inputs: {', '.join(inputs if stored is STATE_FORMAT else dict.fromkeys(inputs))}")
    if stored is not STATE_FORMAT:
        model = Model.load(path)
        names = f": {', '.join(model.columns[:30])}" if model.columns else ""
        say(f"  {counted(model.vectors.shape[1], 'column')}{names}")
        treatment = ", centred" * (model.mean is not None) + " and scaled" * (
            model.scale is not None
        )
        say(f"  {counted(len(model.values), 'component')}{treatment}")
        say_components(model)
        say_accuracy(model)
