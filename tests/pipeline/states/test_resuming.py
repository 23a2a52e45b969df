"""A later run reads its rows as the state's first run did, and a failure loses no rows."""

import errno
import gzip
from pathlib import Path

import numpy as np
import pytest

from histories.commands import WORDS, Feed, resume_point
from routes.routes import anonymous_pipe
from streamsvd import Model
from streamsvd.decomposition.state_files import Storable
from streamsvd.matrices import open_source
from streamsvd.matrices.common import lines
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.pipeline.states.counting_once import uncounted_ranges
from streamsvd.pipeline.states.state import State
from support import heavy_tailed

DATA = heavy_tailed(400, 4).round(4)
DATA[:, 3] = np.abs(DATA[:, 3])
STATE = ("--state", "s.state", "--out", "now.npz")


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(repr, row)) + "\n" for row in np.asarray(rows).tolist())


def assert_model_of(rows, weights=1.0):
    model = Model.load("now.npz")
    true = np.linalg.svd(rows * np.sqrt(weights).reshape(-1, 1), compute_uv=False)
    assert model.rows_seen == len(rows)
    np.testing.assert_allclose(model.values, true[: len(model.values)])


@pytest.fixture
def piped(cli):
    """Run `svd` on standard input. Several pieces come with a pause between them."""

    def run(pieces, *options, code=0):
        pieces = [pieces] if isinstance(pieces, str | bytes) else pieces
        encoded = (piece.encode() if isinstance(piece, str) else piece for piece in pieces)
        with anonymous_pipe(encoded, True) as inputs:
            return cli("svd", *inputs, *options, code=code)

    return run


@pytest.mark.parametrize("header", ["", "a,b,c,w\n"])
@pytest.mark.parametrize("is_replay", [False, True])
def test_options_that_a_later_run_leaves_out_are_applied(piped, header, is_replay):
    content = (header + text(DATA)).replace(f",{DATA[300, 1]},", ",,").splitlines(True)
    piped("".join(content[:200]), "--columns", "3,2", "--weights", 4, "--skip-missing", *STATE)
    piped("".join(content[0 if is_replay else 200 :]), *STATE)
    rows = np.delete(DATA, 300, axis=0)
    assert_model_of(rows[:, [2, 1]], rows[:, 3])


@pytest.mark.parametrize(
    ("first", "later", "message"),
    [
        ("--columns 1-2", "--columns 3-4", "--columns 1,2, and these are --columns 3,4"),
        ("--columns 1-2", "--columns 2,1", "--columns 1,2, and these are --columns 2,1"),
        ("--columns 1-2", "--weights 4", "no --weights, and this command has --weights 4"),
        ("--columns 1-2 --weights 4", "--weights 3", "--weights 4, and this command has"),
        ("--weights w.npy", "", "--weights FILE, and this command has no --weights"),
    ],
)
@pytest.mark.parametrize("suffix", ["csv", "npy"])
def test_options_that_change_what_a_row_means_are_refused(cli, first, later, message, suffix):
    for name, rows in (("a", DATA[:200]), ("b", DATA[200:])):
        Path(f"{name}.csv").write_text(text(rows))
        np.save(f"{name}.npy", rows)
    np.save("w.npy", np.ones(200))
    cli("svd", f"a.{suffix}", *first.split(), *STATE)
    before = Path("s.state").read_bytes()
    assert message in cli("svd", f"b.{suffix}", *later.split(), *STATE, code=1)
    assert Path("s.state").read_bytes() == before


def test_states_merge_with_other_weights_but_not_with_other_unnamed_columns(cli):
    options = {"a": "--columns 1-2", "b": "--columns 1-2 --weights 4", "c": "--columns 2-3"}
    for name, rows in zip(options, np.split(DATA[:300], 3), strict=True):
        Path(f"{name}.csv").write_text(text(rows))
        cli("svd", f"{name}.csv", *options[name].split(), "--state", name, "--out", "now.npz")
    assert "--columns 2,3" in cli("merge", "a", "c", "--out", "now.npz", code=1)
    cli("merge", "a", "b", "--out", "now.npz")
    assert_model_of(DATA[:200, :2], np.append(np.ones(100), DATA[100:200, 3]))


def test_the_array_of_an_archive_and_the_lines_above_a_file_are_recorded(cli):
    np.savez("two.npz", raw=DATA[:100], logged=DATA[100:200])
    cli("svd", "two.npz", "--array", "raw", *STATE)
    cli("svd", "two.npz", *STATE)
    assert "--array raw, and" in cli("svd", "two.npz", "--array", "logged", *STATE, code=1)
    for stop, options in ((250, ("--skip-lines", 50)), (400, ())):
        Path("log.csv").write_text(text(DATA[50:stop]))
        cli("svd", "log.csv", *options, *STATE)
    assert_model_of(DATA)


def test_a_piece_of_a_pipe_is_split_and_read_as_the_one_before(piped):
    piped("1990;2000\n" + "1,5;2,25\n" * 3, "--header", *STATE)
    piped("1,234;5,678\n", *STATE)
    piped("1990;2000\n" + "1,5;2,25\n" * 3, *STATE)
    assert_model_of(np.array([[1.5, 2.25]] * 3 + [[1.234, 5.678]]))


def test_a_log_with_a_title_above_its_header_grows(cli):
    for stop in (50, 100):
        Path("log.csv").write_text("Station,12345\nt,a,b,c\n" + text(DATA[:stop]))
        cli("svd", "log.csv", "--columns", "a,b,c", *STATE)
    assert_model_of(DATA[:100, 1:])


def test_an_empty_last_column_of_a_later_piece_is_no_padding(piped):
    piped(text(DATA[:50]), "--columns", "2-4", "--skip-missing", *STATE)
    piped("1.5,2.5,3.5,\n", *STATE)
    assert_model_of(DATA[:50, 1:])


def test_a_field_of_text_and_the_unit_of_a_document_are_recorded(cli):
    feed = Feed(np.random.default_rng(0), "json")
    Path("log.jsonl").write_bytes(b"".join(feed.records[:20]))
    cli("svd", "log.jsonl", "--k", 2, *feed.options, *STATE)
    Path("log.jsonl").write_bytes(b"".join(feed.records).replace(b"{", b'{"text": "ant", '))
    output = cli("svd", "log.jsonl", "--text-field", "text", *STATE, code=1)
    assert "--text-field body, and" in output
    cli("svd", "log.jsonl", *STATE)
    assert_model_of(feed.rows)

    Path("texts").mkdir()
    for path in (Path("texts/a.txt"), Path("b.txt")):
        path.write_text(f"ant bee\n{path.stem} cat\n")
    cli("svd", "texts", *STATE)
    assert "--document file, and" in cli("svd", "b.txt", *STATE, code=1)


@pytest.mark.parametrize("cut", ["5", "50", "5012.", "5012.25"])
@pytest.mark.parametrize("before", [0, 5, 100])
def test_a_number_that_a_producer_left_unfinished_is_replaced(piped, cut, before):
    rows = DATA[:200, :3] + np.array([0, 0, 5000])
    rows[before, 2] = 5012.25
    start = text(rows[:before]) + text(rows[before:]).partition("5012.25")[0]
    piped("a,b,c\n" + start + cut, *STATE)
    assert resume_point() == before
    assert "Warning" not in piped(text(rows[before:]), *STATE)
    assert_model_of(rows)


def test_a_line_that_is_never_resent_is_left_out_or_warned_of(piped):
    rows = DATA[:, :2] + np.array([0, 5000])
    assert "stop inside a number" in piped(text(rows[:100]) + "1.5,5", *STATE)
    assert_model_of(np.vstack([rows[:100], [1.5, 5]]))
    assert "is now left out" in piped(text(rows[100:200]).rstrip(), *STATE)
    assert "row 200 (from 0) had no line ending" in piped(text(rows[200:]), *STATE)
    assert_model_of(rows)


def test_only_the_same_text_replaces_a_line_with_no_ending(piped):
    piped("a,b,c\n1,2,3\n4,5,6\n1,5,7", *STATE)
    piped("10,5,7\n", *STATE)
    assert_model_of(np.array([[1, 2, 3], [4, 5, 6], [1, 5, 7], [10, 5, 7.0]]))

    feed, state = Feed(np.random.default_rng(1), "lines"), ("--state", "words", "--out", "now.npz")
    for piece in ("ant bee\ncat", "bee fox\nant g", "ant gnu\n"):
        piped(piece, "--k", 2, *feed.options, *state)
    rows = [["ant", "bee"], ["cat"], ["bee", "fox"], ["ant", "gnu"]]
    assert_model_of(np.array([np.isin(WORDS, row) for row in rows], float))


def test_a_later_piece_of_documents_has_the_form_of_the_first(piped):
    options = ("--k", 2, *Feed(np.random.default_rng(1), "lines").options)
    piped("author,text\nfox,ant bee\n", *options, *STATE)
    piped('fox,"ant\ncat"\n', *STATE)
    piped("gnu, fox\n", "--document", "line", *STATE)
    rows = [["ant", "bee"], ["ant", "cat"], ["gnu", "fox"]]
    assert_model_of(np.array([np.isin(WORDS, row) for row in rows], float))

    piped('{"text": "ant bee"}\n', *options, "--state", "json", "--out", "now.npz")
    output = piped('oops\n{"text": "ant"}\n', "--state", "json", "--out", "now.npz", code=1)
    assert "is not JSON" in output


def test_a_column_of_weights_may_be_given_by_name_and_then_by_number(piped):
    piped("a,b,c,w\n" + text(DATA[:100]), "--weights", "w", *STATE)
    piped(text(DATA[100:]), "--weights", 4, *STATE)
    assert_model_of(DATA[:, :3], DATA[:, 3])


def test_new_rows_may_begin_like_a_short_run_of_long_ago(piped):
    parts = [DATA[:50], np.zeros((1, 4)), DATA[50:100], np.vstack([np.zeros(4), DATA[100:]])]
    for part in [*parts, np.vstack(parts)]:
        piped(text(part), *STATE)
    assert_model_of(np.vstack(parts))


def test_rows_that_came_by_two_ways_are_not_counted_twice_in_silence(cli, piped):
    Path("log.csv").write_text(text(DATA[:100]))
    cli("svd", "log.csv", *STATE)
    for stop in (200, 300):
        piped(text(DATA[stop - 100 : stop]), *STATE)
    Path("log.csv").write_text(text(DATA))
    assert "counted from standard input" in cli("svd", "log.csv", *STATE, code=1)
    piped(text(DATA[200:300]), "--state", "other", "--out", "now.npz")
    assert "counted twice" in cli("merge", "s.state", "other", "--out", "now.npz", code=1)
    assert "counted twice" in piped(text(DATA), *STATE)


def test_a_first_line_cut_short_does_not_fix_the_width(piped):
    piped(text(DATA[:1, :2]).rstrip(), *STATE)
    piped(text(DATA), *STATE)
    assert_model_of(DATA)


def test_skipped_rows_at_either_end_of_a_piece_keep_their_numbers(piped):
    content, gaps = text(DATA).splitlines(True), [0, 98, 99, 100, 101, 199, 200]
    for row in gaps:
        content[row] = "1.5,,2.5,3.5\n"
    for stop in (100, 200, 400):
        piped("".join(content[resume_point() : stop]), "--skip-missing", *STATE)
        assert resume_point() == stop
    assert_model_of(np.delete(DATA, gaps, axis=0))


@pytest.mark.parametrize(("name", "header"), [("log.txt", ""), ("log.csv", "id,text\n")])
@pytest.mark.parametrize("tail", [b"ant be", b"ant \xc3", b"ant bee\r"])
def test_a_log_of_documents_caught_in_mid_line(cli, name, header, tail):
    feed, prefix = Feed(np.random.default_rng(1), "lines"), b"7," * bool(header)
    start = header.encode() + b"".join(prefix + record for record in feed.records) + prefix
    for content in (start + tail, start + "ant élan bee\n".encode()):
        Path(name).write_bytes(content)
        cli("svd", name, "--k", 2, "--weighting", "counts", *feed.options, *STATE)
    assert_model_of(np.vstack([feed.rows, np.isin(WORDS, ["ant", "élan", "bee"])]))


@pytest.mark.parametrize("fault", ["bad byte", "cut gzip"])
@pytest.mark.parametrize("form", ["json", "lines", "csv"])
def test_the_documents_before_a_fault_in_a_pipe_are_kept(piped, form, fault):
    feed = Feed(np.random.default_rng(1), "json" if form == "json" else "lines")
    good = b"".join(feed.records)
    if form == "csv":
        good = b"id,text\n" + b"".join(b"7," + record for record in feed.records)
    content = good + b"7,caf\xe9\n" if fault == "bad byte" else gzip.compress(good)[:-8]
    piped(content, "--k", 2, *feed.options, *STATE, code=1)
    assert_model_of(feed.rows)


@pytest.mark.parametrize("ending", [b"1,2,3,-1\n", b"1,x,3,4\n", b"1,2\n", b"1,\0,3,4\n", None])
def test_the_rows_before_a_fault_in_a_pipe_are_kept(piped, ending):
    good = text(DATA).encode()
    content = good + ending if ending else gzip.compress(good)[:-8]
    piped(content, "--weights", 4, *STATE, code=1)
    assert_model_of(DATA[:, :3], DATA[:, 3])


LABELS = ['5" disk', '"unclosed', '"a, b"', '"two\nlines"', '"x\n,"', '"say ""hi"""', '""', 'a "b']
LABELS += ['"5""\nlong"', '"good\n\nworks"']


@pytest.mark.parametrize("size", [1, 7, 64, 1 << 20])
@pytest.mark.parametrize("place", [0, 2])
def test_quotes_neither_hold_rows_back_nor_split_them(monkeypatch, size, place):
    monkeypatch.setattr(lines, "LINE_CHUNK_BYTES", size)
    rows = [list(map(repr, row)) for row in DATA[:120, :2].tolist()]
    for number, row in enumerate(rows):
        row.insert(place, LABELS[number // 12] if number % 12 == 10 else "plain")
    Path("t.csv").write_text("".join(",".join(row) + "\n" for row in rows))
    options = ReadOptions(skip_text_columns=True)
    blocks = [block.rows for block in open_source(Path("t.csv"), options).blocks()]
    assert np.array_equal(np.vstack(blocks), DATA[:120, :2])
    assert size > 7 or max(map(len, blocks)) <= 2


def test_a_gap_in_the_first_row_of_a_slow_pipe_is_not_an_empty_column(piped):
    pieces = ["a,b,c\n1.5,,2.5\n", text(DATA[:1, :3]), text(DATA[1:50, :3])]
    output = piped(pieces, "--out", "now.npz", code=1)
    assert "--skip-missing" in output and "--skip-empty-columns" not in output
    for options in (["--skip-missing"], ["--skip-missing", "--skip-empty-columns"]):
        assert "Warning" not in piped(pieces, *options, "--out", "now.npz")
        assert_model_of(DATA[:50, :3])


def test_an_empty_column_of_a_slow_pipe_is_still_found(piped):
    content = text(DATA[:60, :2], ",,").splitlines(True)
    piped(
        ["a,b,c\n" + content[0], "".join(content[1:])], "--skip-empty-columns", "--out", "now.npz"
    )
    assert_model_of(DATA[:60, :2])


@pytest.mark.parametrize("failures", [2, 1000])
def test_a_save_that_fails_ends_the_job_only_if_it_is_the_last(piped, monkeypatch, failures):
    save, attempts = Storable.save, []

    def on_a_full_disk(stream, path, notes):
        attempts.append(path)
        if len(attempts) <= failures:
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        save(stream, path, notes)

    monkeypatch.setattr(Storable, "save", on_a_full_disk)
    pieces = list(map(text, np.split(DATA, 5)))
    output = piped(pieces, *STATE, "--interval", 0, code=int(failures > 2))
    assert output.count("Warning: the state could not be written") == 1
    assert ("up to date again" in output) == (failures == 2) == Path("s.state").exists()
    assert_model_of(DATA)


def test_a_pipe_with_no_state_rewrites_its_output_and_says_when_it_cannot(piped):
    seen = []

    def pieces():
        yield text(DATA[:100])
        while not Path("now.npz").exists():
            yield ""
        seen.append(Model.load("now.npz").rows_seen)
        Path("now.npz").write_text("someone else's")
        yield from (text(DATA[100:]), "", "")
        Path("now.npz").unlink()

    output = piped(pieces(), "--interval", 0, "--out", "now.npz")
    assert seen == [100] and "Warning: the output could not be written" in output
    assert_model_of(DATA)


def test_a_scale_or_an_idf_from_the_first_run_is_warned_of(cli):
    rows = np.random.default_rng(0).normal(size=(90, 3100))
    rows[:20, :50] *= 10
    np.save("a.npy", rows[:60])
    np.save("b.npy", rows[60:])
    assert "Warning: s.state" not in cli("svd", "a.npy", "--scale", "--half-life", 9, *STATE)
    weights = np.exp2(-np.arange(60)[::-1] / 9)
    squares = weights @ np.square(rows[:60] - np.average(rows[:60], 0, weights))
    np.testing.assert_allclose(Model.load("now.npz").scale ** 2, squares / (weights.sum() - 1))
    assert "keeps the scale of its first run's rows" in cli("svd", "b.npy", *STATE)


@pytest.mark.slow
@pytest.mark.parametrize("is_piped", [False, True])
def test_a_state_stays_small_over_many_runs_and_knows_old_inputs(cli, piped, is_piped):
    """Extrapolate the growth over 60 runs, made in this process, to the size after 1,000."""
    parts = np.split(heavy_tailed(60 * 1100, 3).round(4), 60)
    for number, part in enumerate(parts):
        Path(f"{number}.csv").write_text(text(part))
    if is_piped:
        piped(text(parts[0]), *STATE)
    else:
        cli("svd", "0.csv", *STATE)
    state, sizes = State.load(Path("s.state")), []
    for number in range(1, 60):
        source = open_source(Path(f"{number}.csv"), ReadOptions(growing=True))
        source.piped, source._pipe = is_piped, None
        for block in uncounted_ranges([source], state.records)[0].blocks():
            if len(block.row_numbers):
                state.add(block)
        state.save(Path("s.state"))
        sizes.append(Path("s.state").stat().st_size)
    assert sizes[-1] + (sizes[-1] - sizes[-41]) / 40 * 940 < 0.4e6

    rows = np.vstack([*parts, DATA[:, :3]])
    if is_piped:
        piped(text(rows), *STATE)
    else:
        Path("copy.csv").write_text(text(np.vstack([parts[3], DATA[:, :3]])))
        assert "skipped 1,100 rows" in cli("svd", "copy.csv", "5.csv", *STATE)
    assert_model_of(rows)


@pytest.mark.parametrize("cut", range(1, 10))
@pytest.mark.parametrize(
    "content", ["id,text\n1,ant bee\n2,fox\n", '{"text": "ant bee"}\n{"text": "fox"}\n']
)
def test_a_first_line_cut_short_does_not_fix_the_form_of_documents(piped, content, cut):
    options = ("--k", 1, *Feed(np.random.default_rng(1), "lines").options)
    piped(content[:cut], *options, *STATE, code=None)
    piped(content, *options, *STATE)
    assert_model_of(np.array([np.isin(WORDS, row) for row in (["ant", "bee"], ["fox"])], float))
