"""The test for every history of a command: producers and consumers die, and an operator resumes.

`python tests/histories/commands.py [COUNT [FIRST_SEED]]` is the long run.
"""

import csv
import io
import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import chdir, suppress
from pathlib import Path

if __name__ == "__main__":
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    sys.path[0] = str(Path(__file__).parents[1])

import numpy as np
from click.testing import CliRunner
from scipy import sparse

from histories.sensors import truth_of
from streamsvd import Model
from streamsvd.cli import main
from streamsvd.pipeline.states.state import read_saved_header
from support import COMMAND, wait_until

WORDS = ["ant", "bee", "cat", "élan", "fox", "gnu"]
LABELS = ["plain", '5" disk', "a, b", "two\nlines", 'say "hi"', "café"]
FORMS = ["csv", "csv with labels", "no header", "semicolons", "csv with labels", "json", "lines"]
ENDINGS = ["producer dies", "producer dies", "bad row", "SIGTERM", "SIGKILL"]
STATE = Path("s.state")


class Feed:
    """A producer's whole output, as records, with the options that read it and the true rows."""

    def __init__(self, rng, form):
        self.rng, self.form, n = rng, form, int(rng.choice([30, 200, 1500]))
        self.header, self.options = b"", []
        self.weights, self.is_kept = np.ones(n), np.ones(n, bool)
        self.records = self._documents(n) if form in ("json", "lines") else self._table(n)

    def spoil(self):
        """Some records after the first few become bad ones."""
        self.bad_rows = 3 + np.flatnonzero(self.rng.random(len(self.records) - 4) < 0.1)
        for row in self.bad_rows:
            self.records[row], self.is_kept[row] = self.bad_record, False

    def _table(self, n):
        rng, has_labels = self.rng, self.form == "csv with labels"
        self.rows = (rng.normal(size=(n, 3)) @ rng.normal(size=(3, 3)) + [0, 5, 5000]).round(3)
        self.rows[:, 2] -= 5000 * rng.integers(2)  # Then a cut number looks like any other.
        names, cells = ["a", "b", "c"], [list(map(repr, row)) for row in self.rows.tolist()]
        if rng.random() < 0.4:
            self.is_kept[2:] = rng.random(n - 2) > 0.3
            for row in np.flatnonzero(~self.is_kept):
                cells[row][rng.integers(3)] = ""
            self.options += ["--skip-missing"]
        if is_weighted := rng.random() < 0.4:
            self.weights = rng.integers(1, 2000, n) / 100
            names, cells = [*names, "w"], list(map(list.__add__, cells, self._cells(self.weights)))

        if self.form == "no header":
            cells = list(map(list.__add__, self._cells(rng.normal(size=n).round(2)), cells))
            self.options += ["--columns", "2-4", *["--weights", "5"] * is_weighted]
        else:
            self.options += ["--weights", "w"] * is_weighted
        if has_labels:
            names, cells = ["name", *names], [[rng.choice(LABELS), *row] for row in cells]
            self.options += ["--columns", "a,b,c"]

        self.ending = str(rng.choice(["\n", "\r\n"]))
        self.header = b"" if self.form == "no header" else self._line(names)
        if self.form == "csv" and rng.random() < 0.3:
            self.header = self._line(["Station", "12345"]) + self.header
        self.bad_record = self._line([*cells[0][:-1], "-1" if is_weighted else "oops"])
        return list(map(self._line, cells))

    @staticmethod
    def _cells(column):
        return [[repr(value)] for value in column.tolist()]

    def _line(self, cells):
        if self.form == "semicolons":
            return (";".join(cells).replace(".", ",") + self.ending).encode()
        text = io.StringIO()
        csv.writer(text, lineterminator=self.ending).writerow(cells)
        return text.getvalue().replace('"5"" disk"', '5" disk').encode()

    def _documents(self, n):
        self.rows = self.rng.poisson([9, 7, 5, 4, 3, 2], (n, 6)) + 1.0
        texts = [
            " ".join(self.rng.permutation(np.repeat(WORDS, row))) for row in self.rows.astype(int)
        ]
        columns = {"columns": WORDS, "notes": {"sparse": True, "word_rules": {}}}
        Model(np.ones(1), np.eye(1, 6), np.zeros(1), 1.0, **columns).save("words.npz")
        self.options += ["--like", "words.npz"]
        if self.form == "json":
            texts = [json.dumps({"body": text}, ensure_ascii=False) for text in texts]
            self.options += ["--text-field", "body"]
        self.bad_record = b'{"body": "caf\xe9"}\n'
        return [f"{text}\n".encode() for text in texts]


class History:
    """One seed's feed, and what befalls it. `log` says what was done, for a failure's message."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.feed = Feed(rng, FORMS[seed % len(FORMS)])
        self.command, self.is_piped = str(rng.choice(["svd", "coreset"])), rng.random() < 0.75
        self.center, self.half_life = rng.random() < 0.5, rng.choice([None, None, 40.0])
        self.settings = ["--k", "2", *["--center"] * self.center]
        self.settings += ["--half-life", str(self.half_life)] * bool(self.half_life)
        self.log, self.file_size = [f"History({seed})"], 0
        self.has_rejects, self.is_positioned = seed % 2 == 1, seed % 3 > 0
        self.settings += ["--steady-signs"] * self.has_rejects
        self.endings = [it for it in ENDINGS if it != "bad row" or not self.has_rejects]
        if self.has_rejects:
            self.feed.spoil()

    def run(self):
        for _ in range(self.rng.integers(1, 4)):
            (self.pipe if self.is_piped else self.grow_file)(self.rng.choice(self.endings))
        (self.pipe if self.is_piped else self.grow_file)(None)
        self.check_the_output()

    def pipe(self, ending):
        """Send the whole stream, or the rows after those that `info` reports, up to some byte."""
        before, feed = resume_point(), self.feed
        first = before if self.rng.random() < 0.7 else 0
        records = [feed.header * (first == 0), *feed.records[first:]]
        if not b"".join(records):
            return
        ends = np.cumsum(list(map(len, records)))
        cut = ends[-1] if ending is None else self.some_byte(ends, is_replay=first < before)
        whole = max(int(np.searchsorted(ends, cut, "right")) - 1, 0)
        if ending == "bad row":
            whole = min(max(whole, 12), len(records) - 1)
            cut = ends[whole]
        sent = b"".join(records)[:cut] + feed.bad_record * (ending == "bad row")

        # Once its pipe has closed, a record of JSON counts even without its line ending.
        stays_open = ending == "SIGKILL" or (ending == "SIGTERM" and whole > 2)
        is_bare_record = feed.form == "json" and cut + 1 in ends and not stays_open
        due = max(before, first + whole + is_bare_record)
        code = self.consume("-", sent, ending, due if whole > 2 else 0, first)
        assert before <= resume_point() <= due, "the state has rows that were not sent"
        if whole > 2 and ending != "SIGKILL":
            assert resume_point() == due, "a row that was sent whole is lost"
            assert code == (ending == "bad row"), f"the exit code is {code}"

    def grow_file(self, ending):
        """The log is caught at some byte, and the command reads it from its start."""
        records = [self.feed.header, *self.feed.records]
        ends = np.cumsum(list(map(len, records)))
        self.file_size = max(self.file_size, ends[-1] if ending is None else self.some_byte(ends))
        path = Path({"json": "log.jsonl", "lines": "log.txt"}.get(self.feed.form, "log.csv"))
        path.write_bytes(b"".join(records)[: self.file_size])
        code = self.consume(path, b"", ending if ending == "SIGKILL" else None, 0)
        assert code in (0, -signal.SIGKILL) or self.file_size < ends[3], f"the exit code is {code}"

    def some_byte(self, ends, is_replay=False):
        """Mostly near a record's end, where a cut leaves something that looks like a row.

        The manual says that a replay which dies in its first line is taken for a new row.
        """
        row = self.rng.integers(len(ends) if self.rng.random() < 0.8 else min(3, len(ends)))
        back = self.rng.integers(7 if self.rng.random() < 0.7 else 40)
        return max(ends[row] - back, ends[1] if is_replay else 1)

    def consume(self, source, sent, ending, due, first=0):
        """A later run may leave out every option, since the state has them."""
        is_bare = read_saved_header(STATE).get("rows_seen", 0) > 0 and self.rng.random() < 0.6
        options = [] if is_bare else [*self.settings, *self.feed.options]
        arguments = [self.command, str(source), *options, "--state", str(STATE), "--out", "now.npz"]
        arguments += ["--log", "log", *["--rejects", "bad"] * self.has_rejects]
        arguments += ["--from-row", str(first)] * self.is_positioned
        arguments += ["--interval", "0.05"] * (ending in ("SIGTERM", "SIGKILL"))
        self.log.append(f"{' '.join(arguments)}: {ending}, {sent[:30]} ... {sent[-30:]}")

        with tempfile.TemporaryFile() as said:
            streams = {"stdin": subprocess.PIPE, "stdout": subprocess.DEVNULL, "stderr": said}
            with subprocess.Popen([*COMMAND, *arguments], bufsize=0, **streams) as process:
                try:
                    self.produce(process, sent)
                    self.end(process, ending, due)
                finally:
                    process.kill()
                    said.seek(0)
                    self.log.append(said.read().decode())
        assert "Traceback" not in self.log[-1]
        return process.returncode

    def produce(self, process, sent):
        cuts = sorted(self.rng.integers(len(sent) + 1, size=3))
        with suppress(BrokenPipeError):
            for start, stop in zip([0, *cuts], [*cuts, None], strict=True):
                process.stdin.write(sent[start:stop])
                time.sleep(self.rng.choice([0, 0, 0.4]))

    def end(self, process, ending, due):
        if ending == "SIGTERM" and due:  # The pipe stays open, and yet every whole row is saved.
            wait_until(lambda: process.poll() is not None or resume_point() >= due, 60)
            wait_until(lambda: process.poll() is not None or catches_sigterm(process), 60)
            process.terminate()
        elif ending == "SIGKILL":
            time.sleep(self.rng.uniform(0, 1.5))
            process.kill()
        else:
            process.stdin.close()
        process.wait(120)

    def check_the_output(self):
        feed, found = self.feed, np.load("now.npz")
        rows, weights = feed.rows[feed.is_kept], feed.weights[feed.is_kept]
        truth, model = (
            truth_of(rows, weights, self.half_life, self.center, False),
            Model.load("now.npz"),
        )
        assert model.rows_seen == len(rows), f"{model.rows_seen} rows, where there are {len(rows)}"
        np.testing.assert_allclose(model.weight, truth.weight, 1e-9)
        np.testing.assert_allclose(model.values[:2], truth.values[:2], 1e-8)
        last_line = json.loads(Path("log").read_bytes().splitlines()[-1])
        assert last_line["singular_values"] == model.values.tolist()
        assert last_line["rows_skipped"] == len(feed.rows) - len(rows)
        if self.has_rejects:
            rejected = [json.loads(line)["row"] for line in Path("bad").read_bytes().splitlines()]
            assert rejected == feed.bad_rows.tolist(), "the rejects are off"
        if self.command == "coreset":
            kept = found["rows"] if "rows" in found else sparse.load_npz("now.npz").toarray()
            assert np.array_equal(kept, feed.rows[found["ids"]]), "the row numbers are off"


def catches_sigterm(process):
    """A signal that comes while Python starts is no test of the command."""
    status = Path(f"/proc/{process.pid}/status")
    if not status.exists():
        return time.sleep(5) or True
    return int(re.search(r"SigCgt:\s*(\w+)", status.read_text())[1], 16) >> (signal.SIGTERM - 1) & 1


def resume_point():
    if not STATE.exists():
        return 0
    return json.loads(CliRunner().invoke(main, ["info", "--json", str(STATE)]).output)["next_row"]


def check(seed):
    """Run one history in the current folder."""
    history = History(seed)
    try:
        history.run()
    except Exception as error:
        error.add_note("\n".join(history.log))
        raise


def _outcome(seed):
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        try:
            return check(seed)
        except Exception as error:
            return "\n".join([f"{error!r:.300}", *error.__notes__])


def long_run(count=200, first=100):
    with ProcessPoolExecutor() as pool:
        violations = list(filter(None, pool.map(_outcome, range(first, first + count))))
    print(*violations, f"{count:,} histories, {len(violations)} violations.", sep="\n")
    return int(bool(violations))


if __name__ == "__main__":
    sys.exit(long_run(*map(int, sys.argv[1:])))
