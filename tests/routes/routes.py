"""The ways that rows can arrive. A new format, compression, arrival or option is one line here."""

import bz2
import gzip
import json
import lzma
import os
import threading
import time
import zipfile
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import anndata
import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.feather
import pyarrow.parquet
import xarray
import zarr
from scipy import io, sparse

from servers import s3_server, web_server
from streamsvd.text.corpus.manifest import BuildRecipe, TextProvenance
from streamsvd.text.corpus.writer import commit_corpus, lock_corpus_folder, write_shard

WORDS = ["alpha", "beta", "gamma", "delta", "omega"]


class Rows(NamedTuple):
    """Counts, which every format can hold, and a label for each row that must stay as written."""

    counts: np.ndarray
    tags: list[str]

    def split(self):
        cut = len(self.tags) // 3
        return Rows(self.counts[:cut], self.tags[:cut]), Rows(self.counts[cut:], self.tags[cut:])

    def frame(self, tagged):
        frame = pd.DataFrame(self.counts, columns=WORDS)
        return frame.assign(tag=self.tags) if tagged else frame

    def texts(self):
        return [" ".join(np.repeat(WORDS, row)) for row in self.counts]

    def records(self):
        return pd.DataFrame({"text": self.texts(), "tag": self.tags})


@cache
def some_rows(count=120):
    rng = np.random.default_rng(0)
    counts = rng.poisson(
        rng.gamma(2, [1, 2, 3, 5, 8], (count, 5)) * rng.gamma(3, 1 / 3, (count, 1))
    )
    counts[:, 4] += 1
    forms = ["{:05d}", "90071992547409{:05d}", "é, {}", "{}.10"]
    return Rows(counts, [forms[row % 4].format(row) for row in range(count)])


def csv(**how):
    return lambda rows, path, tagged: rows.frame(tagged).to_csv(path, **{"index": False} | how)


def decimal_commas(rows, path, tagged):
    frame = rows.frame(tagged).astype(dict.fromkeys(WORDS, float))
    table = frame.to_csv(index=False, sep=";", decimal=",", lineterminator="\r\n")
    path.write_bytes(f"Counts for the year\r\n\r\n{table}".encode("cp1252"))


def arrow(write):
    return lambda rows, path, tagged: write(pa.table(rows.frame(tagged)), str(path))


def binary(write):
    def save(rows, path, tagged):
        with path.open("wb") as file:
            write(file, rows.counts)

    return save


def lines(make):
    return lambda rows, path, tagged: path.write_text(
        "".join(f"{it}\n" for it in make(rows)), "utf-8"
    )


def annotated(form, write=anndata.AnnData.write_h5ad):
    def save(rows, path, tagged):
        cells = pd.DataFrame(
            {"tag": pd.Categorical(rows.tags)}, index=[f"c{it}" for it in rows.tags]
        )
        anndata.settings.allow_write_nullable_strings = True
        write(anndata.AnnData(form(rows.counts), cells, pd.DataFrame(index=WORDS)), path)

    return save


def anndata_zarr(cells, path):
    """This takes a fraction of the time of `write_zarr`, which adds many empty groups."""
    root = zarr.open_group(path, mode="w", zarr_format=2)
    for key in ("X", "obs", "var"):
        anndata.io.write_elem(root, key, getattr(cells, key))


def zarr_array(**how):
    return lambda rows, path, tagged: zarr.create_array(path, data=rows.counts, **how)


def hdf5(rows, path, tagged):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("run/counts", data=rows.counts, chunks=(9, 2), compression="gzip")


def packed_netcdf(rows, path, tagged):
    """An infinite count is stored as the fill value."""
    counts = np.where(np.isinf(rows.counts), np.nan, rows.counts)
    packing = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": -999}
    variables = xarray.Dataset({"counts": (("time", "word"), counts)}, {"word": WORDS})
    variables.to_netcdf(path, encoding={"counts": packing})


def corpus(rows, path, tagged):
    with lock_corpus_folder(path) as work:
        ids = np.arange(len(rows.tags))
        shard = write_shard(work, 0, sparse.csr_array(rows.counts), rows.tags, ids)
        recipe = BuildRecipe(sources=[], word_rules={}, text_field=None, options={})
        commit_corpus(path, [shard], WORDS, TextProvenance("words", recipe))


def uci(rows):
    entries = sparse.coo_array(rows.counts)
    triples = zip(entries.row + 1, entries.col + 1, entries.data, strict=True)
    return [*entries.shape, entries.nnz, *(f"{i} {j} {count}" for i, j, count in triples)]


def svmlight(rows):
    return [
        "1 " + " ".join(f"{j + 1}:{it}" for j, it in enumerate(row) if it) for row in rows.counts
    ]


def extracted(rows):
    return [f'<doc id="{i}" title="T">\nT\n{text}\n</doc>' for i, text in enumerate(rows.texts())]


class Format(NamedTuple):
    suffix: str
    save: object
    traits: str = ""  # which of: text, pipe, folder (of parts), directory (is one), tags, documents

    def has(self, trait):
        return trait in self.traits.split()


TABLE, DOCUMENTS = "text pipe tags", "text pipe documents"
FORMATS = {
    "csv": Format(".csv", csv(), TABLE),
    "tsv in utf-16": Format(".txt", csv(sep="\t", encoding="utf-16"), TABLE),
    "csv with an index": Format(".csv", csv(index=True, encoding="utf-8-sig"), TABLE),
    "csv from a German Excel": Format(".csv", decimal_commas, TABLE),
    "spaces": Format(".dat", binary(np.savetxt), "text pipe"),
    "word vectors": Format(
        ".vec",
        lines(lambda rows: [f"w {' '.join(map(str, row))}" for row in rows.counts]),
        "text pipe",
    ),
    "parquet": Format(
        ".parquet", arrow(lambda *it: pa.parquet.write_table(*it, 17)), "folder tags"
    ),
    "polars' parquet": Format(
        ".parquet",
        lambda rows, path, tagged: pl.from_pandas(rows.frame(tagged)).write_parquet(path),
        "folder tags",
    ),
    "feather": Format(".feather", arrow(pa.feather.write_feather), "tags"),
    "npy": Format(".npy", binary(np.save)),
    "npy by columns": Format(
        ".npy", binary(lambda file, it: np.save(file, np.asfortranarray(it, ">f4")))
    ),
    "npz": Format(".npz", binary(np.savez_compressed)),
    "csr": Format(".npz", binary(lambda file, it: sparse.save_npz(file, sparse.csr_array(it)))),
    "coo": Format(
        ".npz", binary(lambda file, it: sparse.save_npz(file, sparse.coo_array(it.astype("u1"))))
    ),
    "dense h5ad": Format(".h5ad", annotated(np.asarray), "tags"),
    "sparse h5ad": Format(".h5ad", annotated(sparse.csc_matrix), "tags"),
    "anndata's zarr": Format(".zarr", annotated(sparse.csr_matrix, anndata_zarr), "directory tags"),
    "zarr 2": Format(".zarr", zarr_array(zarr_format=2, chunks=(25, 3), order="F"), "directory"),
    "zarr 3": Format("", zarr_array(chunks=(25, 5), shards=(50, 5), name="counts"), "directory"),
    "hdf5": Format(".h5", hdf5),
    "packed netcdf": Format(".nc", packed_netcdf),
    "matrix market": Format(
        ".mtx", binary(lambda file, it: io.mmwrite(file, sparse.coo_array(it))), "text"
    ),
    "dense matrix market": Format(".mtx", binary(io.mmwrite), "text"),
    "uci": Format(".txt", lines(uci), "text"),
    "svmlight": Format(".svm", lines(svmlight), "text"),
    "corpus": Format("", corpus, "directory"),
    "json lines": Format(
        ".jsonl",
        lines(lambda rows: map(json.dumps, rows.records().to_dict("records"))),
        f"{DOCUMENTS} folder tags",
    ),
    "csv of texts": Format(
        ".csv",
        lambda rows, path, _: rows.records().to_csv(path, index=False),
        f"{DOCUMENTS} folder tags",
    ),
    "parquet of texts": Format(
        ".parquet", lambda rows, path, _: rows.records().to_parquet(path), "documents folder tags"
    ),
    "lines of text": Format(".txt", lines(Rows.texts), DOCUMENTS),
    "wikiextractor": Format(".txt", lines(extracted), f"{DOCUMENTS} folder"),
}


def zipped(content):
    with zipfile.ZipFile(archive := Path("one.zip"), "w") as file:
        file.writestr("inside", content)
    return archive.read_bytes()


COMPRESSIONS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zstd": lambda content: pa.compress(content, "zstd", asbytes=True),
    "zip": zipped,
}


@contextmanager
def writing_to(opener, pieces):
    """From a thread, with a pause between the pieces that is longer than a reader waits."""

    def write():
        with suppress(BrokenPipeError), opener() as pipe:
            for number, piece in enumerate(pieces):
                time.sleep(0.3 * bool(number))
                pipe.write(piece)
                pipe.flush()

    threading.Thread(target=write, daemon=True).start()
    yield


@contextmanager
def anonymous_pipe(pieces, is_standard_input):
    reading, writing = os.pipe()
    with ExitStack() as stack:
        stack.callback(os.close, reading)
        if is_standard_input:
            stack.callback(os.close, usual := os.dup(0))
            stack.callback(os.dup2, usual, 0)
            os.dup2(reading, 0)
        stack.enter_context(writing_to(lambda: os.fdopen(writing, "wb"), pieces))
        yield ["-" if is_standard_input else f"/dev/fd/{reading}"]


@contextmanager
def named_pipe(content):
    os.mkfifo(path := Path(f"fifo{len(os.listdir())}"))
    with writing_to(lambda: path.open("wb"), [content]):
        yield [path]


@contextmanager
def as_they_are(*paths):
    yield list(paths)


def in_a_folder(save, rows):
    (folder := Path(f"parts{len(os.listdir())}")).mkdir()
    for name, part in zip(("part-2", "part-10"), rows.split(), strict=True):
        path = save(part)
        path.rename(folder / f"{name}{path.suffix}")
    return as_they_are(folder)


@contextmanager
def uploaded(server, arrival, query=""):
    with arrival as paths:
        yield [server.publish(path) + query for path in paths]


def as_a_folder(save, rows):
    return as_they_are(path) if (path := save(rows)).is_dir() else in_a_folder(save, rows)


def slowly(content):
    return [content[: len(content) // 2 + 1], content[len(content) // 2 + 1 :]]


# From a function that saves rows, and the rows, to a context that gives the command's inputs.
ARRIVALS = {
    "a file": lambda save, rows: as_they_are(save(rows)),
    "several files": lambda save, rows: as_they_are(*map(save, rows.split())),
    "a folder": in_a_folder,
    "standard input": lambda save, rows: anonymous_pipe([save(rows).read_bytes()], True),
    "a named pipe": lambda save, rows: named_pipe(save(rows).read_bytes()),
    "<(...)": lambda save, rows: anonymous_pipe([save(rows).read_bytes()], False),
    "a slow pipe": lambda save, rows: anonymous_pipe(slowly(save(rows).read_bytes()), True),
}
PIPES = list(ARRIVALS)[3:]
URLS = {
    "a signed URL": lambda save, rows: uploaded(
        web_server(), as_they_are(save(rows)), f"?signature={time.time_ns()}"
    ),
    "a folder in S3": lambda save, rows: uploaded(s3_server(), as_a_folder(save, rows)),
}
ARRIVALS |= URLS


class Option(NamedTuple):
    flags: tuple = ()
    center: bool = False
    scale: bool = False
    half_life: float = np.inf
    keep: bool = False


OPTIONS = {
    "plain": Option(),
    "center": Option(("--center",), center=True),
    "scale": Option(("--scale",), center=True, scale=True),
    "half-life": Option(("--half-life", 25), half_life=25),
    "all three": Option(("--scale", "--half-life", 25), True, True, 25),
    "memory 0": Option(("--memory", 0)),
    "skip-empty-columns": Option(("--skip-empty-columns",)),
    "skip-bad-rows": Option(("--skip-bad-rows",)),
    "keep": Option(keep=True),
}


class Route(NamedTuple):
    format: str
    arrival: str = "a file"
    compression: str | None = None
    option: str = "plain"

    def __str__(self):
        return ", ".join(filter(None, self))

    @property
    def is_table(self):
        form = FORMATS[self.format]
        is_anndata = "h5ad" in self.format or "anndata" in self.format
        return form.has("tags") and not form.has("documents") and not is_anndata

    def refusal(self, command):
        """What the message says, if this cannot work."""
        form, is_piped = FORMATS[self.format], self.arrival in PIPES
        if command == "project" and self.arrival == "several files":
            return "unexpected extra argument"
        if self.arrival in URLS and form.suffix != ".parquet" and "zarr" not in self.format:
            return "Download it"
        if self.arrival == "a signed URL" and self.format == "zarr 3":
            return "cannot be listed"
        if is_piped and self.compression == "zip":
            return "unzip -p"
        if is_piped and not form.has("pipe"):
            return "to a file|Save the matrix|unzip -p"
        if self.arrival == "a folder" and not form.has("folder"):
            return "Name the files to read"
        if command == "project" and form.has("documents"):
            return "build-bow|Name the files to read|not a number|not numbers"
        if OPTIONS[self.option].keep and not form.has("tags"):
            return "to keep|has no column 'tag'"
        return None

    def inputs(self, rows):
        form = FORMATS[self.format]

        def save(some):
            path = Path(f"input{len(os.listdir())}{form.suffix}")
            form.save(some, path, OPTIONS[self.option].keep)
            if self.compression:
                path.write_bytes(COMPRESSIONS[self.compression](path.read_bytes()))
            return path

        return ARRIVALS[self.arrival](save, rows)
