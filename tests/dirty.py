"""Feeds of good and bad records, whose truth is known from the way they were written."""

import base64
import csv
import io
import json
from pathlib import Path

import numpy as np

from streamsvd import Model

WORDS = ["ant", "bee", "cat", "élan"]
LABELS = ["plain", "a, b", "two\nlines", 'say "hi"', "café", "", "1,2,3", "x\n\ny\nz"]
TABLES = ["csv", "no header", "label first", "label last", "semicolons", "spaces", "wide", "years"]
DOCUMENTS = ["json", "csv of texts", "lines", "extractor"]
FORMS = TABLES + DOCUMENTS


def csv_line(cells, ending="\n", delimiter=","):
    text = io.StringIO()
    csv.writer(text, lineterminator=ending, delimiter=delimiter).writerow(cells)
    return text.getvalue().encode()


def save_vocabulary(path="words.npz"):
    columns = {"columns": WORDS, "notes": {"sparse": True, "word_rules": {}}}
    Model(np.ones(1), np.eye(1, len(WORDS)), np.zeros(1), 1.0, **columns).save(path)


class DirtyFeed:
    """`records[i]` is row i of the stream, with its line ending. `rows[i]` is its value if good."""

    def __init__(self, seed, form, n=150, bad_share=0.15):
        self.rng, self.form = np.random.default_rng(seed), form
        self.ending = str(self.rng.choice(["\n", "\r\n"]))
        self.header, self.options, self.weights = b"", [], np.ones(n)
        self.labels = self.rng.choice(LABELS, n).tolist()
        self.is_bad = self.rng.random(n) < bad_share
        self.is_bad[-1] = False  # A last record with an open quote waits for more.
        good, spoil = self._documents(n) if form in DOCUMENTS else self._table(n)
        self.records = list(good)
        for row in np.flatnonzero(self.is_bad):
            ways = spoil(row)
            self.records[row] = ways[self.rng.integers(len(ways))]
        self.suffix = {"json": ".jsonl", "lines": ".txt", "extractor": ".txt"}.get(form, ".csv")

    def _table(self, n):
        rng, form = self.rng, self.form
        d = 70 if form == "wide" else 3
        self.rows = (rng.normal(size=(n, d)) * 30).round(2)
        self.rows[rng.random(n) < 0.2] = 0.5  # An idle sensor repeats itself.
        names = [str(2001 + j) if form == "years" else f"x{j}" for j in range(d)]
        cells = [list(map(repr, row)) for row in self.rows.tolist()]
        if is_weighted := form in ("csv", "label first") and rng.random() < 0.5:
            self.weights = rng.integers(1, 9, n) / 4
            names.append("w")
            cells = [[*row, repr(w)] for row, w in zip(cells, self.weights.tolist(), strict=True)]
            self.options += ["--weights", "w"]
        self.options += {"years": ["--header"]}.get(form, [])
        if form.startswith("label"):
            self.options += ["--columns", "x0,x1,x2"]
        delimiter = {"semicolons": ";", "spaces": " "}.get(form, ",")
        end = self.ending.encode()

        def line(numbers, label="name"):
            numbers = [it.replace(".", ",") if form == "semicolons" else it for it in numbers]
            row = {"label first": [label, *numbers], "label last": [*numbers, label]}
            return csv_line(row.get(form, numbers), self.ending, delimiter)

        def spoil(row):
            numbers, label = cells[row], self.labels[row]
            plain = line(numbers, "plain")
            ways = [
                line(numbers[:-1], "plain"),
                line([*numbers, "7"], "plain"),
                line([numbers[0], "oops", *numbers[2:]], label),
                line([numbers[0], "inf", *numbers[2:]], label),
                line([numbers[0], "NA", *numbers[2:]], label),
                line([numbers[0], "x\ny", *numbers[2:]], label),
                line([numbers[0], "1.2.3", *numbers[2:]], label),
                line([numbers[0], "@", *numbers[2:]], "plain").replace(b"@", b'"4'),
                line([numbers[0], "@", *numbers[2:]], "plain").replace(b"@", b"4\xff"),
                b'"cut off' + end,
                b"\x00\x00\x00" + plain[:3] + end,
                b"connection reset" + end,
                b'{"a": 1}' + end,
            ]
            ways += [self.header] * bool(self.header)
            return ways + [line([*numbers[:-1], "-1"], label)] * is_weighted

        self.header = b"" if form == "no header" else line(names)
        return map(line, cells, self.labels), spoil

    def _documents(self, n):
        self.rows = self.rng.poisson([5, 3, 2, 1], (n, 4)) + np.eye(1, 4)
        texts = [" ".join(np.repeat(WORDS, row)) for row in self.rows.astype(int)]
        save_vocabulary()
        self.options += ["--like", "words.npz"]
        end = self.ending.encode()
        if self.form == "json":
            good = [json.dumps({"text": it}, ensure_ascii=False).encode() + end for it in texts]
            bad = [
                b'{"text": "ant',
                b'{"id": 1}',
                b'{"text": "ant", "x": 1e99999999999999999999}',
                b'{"text": 5}',
                b"[1]",
                b"<html>",
                b"\0\0",
                b"ant",
            ]
            return good, lambda row: [it + end for it in [*bad, b'{"text": "caf\xe9"}']]
        if self.form == "lines":
            return [it.encode() + end for it in texts], lambda row: [b"ant caf\xe9" + end]
        if self.form == "extractor":
            good = [f'<doc id="1" title="T">\nT\n{it}\n</doc>\n'.encode() for it in texts]
            return good, lambda row: [good[row][:-7], good[row].replace(b"ant", b"\xe9")]
        self.header = csv_line(["id", "text"], self.ending)
        texts = [it.replace(" ", str(self.rng.choice([" ", ", ", "\n", ' "']))) for it in texts]
        good = [csv_line([row, text], self.ending) for row, text in enumerate(texts)]
        bad = [b'7,"ant bee', b"7", b"7,ant,bee", b"7,caf\xe9", b'7,"ant\nb\xe9e"']
        return good, lambda row: [
            self.header,
            b"\xef\xbb\xbf" + self.header,
            *(it + end for it in bad),
        ]

    def content(self, first=0):
        return self.header + b"".join(self.records[first:])

    def check_model(self, path):
        """By NumPy, on the good rows."""
        good, model = ~self.is_bad, Model.load(path)
        weighted = self.rows[good] * np.sqrt(self.weights[good])[:, None]
        values = np.linalg.svd(weighted, compute_uv=False)
        assert model.rows_seen == good.sum()
        np.testing.assert_allclose(model.values, values[: len(model.values)], 1e-8)

    def check_rejects(self, path):
        """Each bad record is there once, in order, with its row number and its very bytes."""
        entries = [json.loads(line) for line in Path(path).read_bytes().splitlines()]
        assert [it["row"] for it in entries] == np.flatnonzero(self.is_bad).tolist()
        for it in entries:
            text = base64.b64decode(it["base64"]) if "base64" in it else it["record"].encode()
            assert text == self.records[it["row"]].rstrip(b"\r\n") and it["reason"]
        return entries
