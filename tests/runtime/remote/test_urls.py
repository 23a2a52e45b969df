"""Parquet at a URL: what is fetched, and what happens when a server fails or a file changes."""

import itertools
import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import threading
import traceback
import zipfile
from collections import Counter
from functools import partial
from pathlib import Path

import fsspec
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr

from servers import refusing_address
from streamsvd import InputError, Model, load_corpus, truncated_svd
from streamsvd.matrices import open_source
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.runtime.files.locations import parse_location
from streamsvd.runtime.remote import client, column_chunks, requests
from streamsvd.runtime.remote.parquet import open_footer
from streamsvd.sklearn import CoresetPCA, StreamingPCA
from support import contents, prose

ROWS = np.random.default_rng(0).normal(size=(300, 3))
SECRET = "Sw0rdfish"


def save(path, rows=ROWS, group_rows=100):
    """With no compression or statistics, other values give a file of the same size."""
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    table = pa.table({f"x{index}": column for index, column in enumerate(rows.T)})
    plain = {"compression": None, "use_dictionary": False, "write_statistics": False}
    pq.write_table(table, path, group_rows, **plain)
    return Path(path)


def save_documents(path, texts):
    table = pa.table({"text": texts, "html": [os.urandom(2000).hex() for _ in texts]})
    pq.write_table(table, path, 50)
    return Path(path)


def opened(url, **options):
    return open_source(parse_location(url), ReadOptions(**options))


def rows_of(source):
    return np.vstack([block.rows for block in source.blocks()])


def assert_is_model_of(path, rows):
    model = Model.load(path)
    expected = np.linalg.svd(rows, compute_uv=False)[: len(model.values)]
    np.testing.assert_allclose(model.values, expected, 1e-8)


def with_secrets(url, signature="1"):
    return url.replace("://", f"://ann:{SECRET}@") + f"?signature={SECRET}%2F{signature}%3D"


@pytest.fixture(autouse=True)
def _no_cached_footers():
    open_footer.cache_clear()


@pytest.fixture
def _new_clients(monkeypatch):
    """For a test that changes the settings, which a client reads only when it is created."""
    monkeypatch.setattr(requests, "_clients", {})
    monkeypatch.setattr(requests, "_answered", set())


@pytest.fixture(params=["http", "s3"])
def faulty_url(request, web, monkeypatch):
    """The URL of ROWS on the server that has faults, which either client can read."""
    url = web.publish(save("rows.parquet"), "faulty/rows.parquet")
    if request.param == "http":
        return with_secrets(url)
    monkeypatch.setenv("AWS_ENDPOINT_URL", web.address)
    return "s3://faulty/rows.parquet"


def test_only_the_chosen_columns_are_fetched_in_one_request_for_each_row_group(web):
    rows = np.random.default_rng(0).normal(size=(20_000, 20))
    source = opened(web.publish(save("wide.parquet", rows, 2000)), columns=("x3", "x4"))
    assert sum(it.sent for it in web.requests) < 2**16 + 1.05 * rows[:2000, :2].nbytes
    web.reset()
    np.testing.assert_array_equal(rows_of(source), rows[:, 3:5])
    assert len(web.requests) == 10
    assert sum(it.sent for it in web.requests) < 1.01 * rows[:, :2].nbytes


def test_the_text_beside_vectors_is_not_fetched_even_for_the_sample(web):
    texts = [os.urandom(2000).hex() for _ in ROWS]
    pq.write_table(pa.table({"text": texts, "e": ROWS.tolist()}), "vectors.parquet")
    np.testing.assert_array_equal(rows_of(opened(web.publish("vectors.parquet"))), ROWS)
    assert sum(it.sent for it in web.requests) < 2**16 + 4 * ROWS.nbytes


def test_a_large_row_group_is_fetched_a_little_at_a_time_and_once(web, monkeypatch):
    monkeypatch.setattr(column_chunks, "MIN_WINDOW_BYTES", 100_000)
    monkeypatch.setattr(column_chunks, "REFILL_BYTES", 0)
    monkeypatch.setattr("streamsvd.matrices.parquet.READ_BLOCK_VALUES", 3000)
    rows = np.random.default_rng(0).normal(size=(100_000, 3))
    pq.write_table(
        pa.table(list(rows.T), list("abc")),
        "tall.parquet",
        data_page_size=20_000,
        use_dictionary=False,
    )
    source = opened(web.publish("tall.parquet"))
    web.reset()
    blocks = source.blocks()
    first = next(blocks)
    assert sum(it.sent for it in web.requests) < rows.nbytes / 4
    np.testing.assert_array_equal(np.vstack([it.rows for it in (first, *blocks)]), rows)
    assert sum(it.sent for it in web.requests) < Path("tall.parquet").stat().st_size


def test_every_kind_of_transient_failure_is_retried(web, faulty_url):
    faults = ["drop", "drop in the body", "short body", 500, 503, 429]
    turns = itertools.chain.from_iterable([fault, None] for fault in faults)
    source = opened(faulty_url)
    web.fault = lambda request: next(turns, None)
    for _ in range(2):  # A pass makes three requests.
        np.testing.assert_array_equal(rows_of(source), ROWS)
    assert next(turns, "all used") == "all used"
    assert len({it.headers["Range"] for it in web.requests[-12:]}) == 3  # Each is asked for again.


@pytest.mark.usefixtures("_new_clients")
def test_a_stalled_request_is_retried(web, faulty_url, monkeypatch):
    monkeypatch.setattr(client, "READ_TIMEOUT_SECONDS", 0.2)
    turns = iter(["stall"])
    web.fault = lambda request: next(turns, None)
    np.testing.assert_array_equal(rows_of(opened(faulty_url)), ROWS)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags"), [("rows.parquet", ["--state", "s.state"]), ("rows.zarr", [])]
)
def test_one_signal_ends_a_command_whose_request_has_stalled(web, name, flags):
    zarr.create_array("rows.zarr", data=ROWS, chunks=(100, 3))
    metadata = pq.read_metadata(save("rows.parquet", np.tile(ROWS, (200, 1)), 20_000))
    second_group = metadata.row_group(1).column(0).data_page_offset
    command = [sys.executable, "-m", "streamsvd", "svd", web.publish(Path(name)), "--out", "m.npz"]
    fetches, stalled = Counter(), threading.Event()

    def stall_in_the_pass(request):
        fetches[request.name] += 1
        is_last_chunk = request.name.endswith("c/2/0") and fetches[request.name] > 1
        if is_last_chunk or request.start == second_group:
            stalled.set()
            return "stall"

    web.fault = stall_in_the_pass
    heed_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # for a background job
    with subprocess.Popen(
        [*command, *flags], stderr=subprocess.PIPE, text=True, preexec_fn=heed_ctrl_c
    ) as process:
        try:
            assert stalled.wait(60)
            process.send_signal(signal.SIGINT)
            assert "Traceback" not in process.communicate(timeout=30)[1]
        finally:
            process.kill()
    assert process.returncode == 130
    assert not flags or Model.load("m.npz").rows_seen == 20_000


def test_python_reads_a_url_or_a_list_of_them(web):
    urls = [with_secrets(web.publish(save(f"{i}.parquet", ROWS[i::2]))) for i in range(2)]
    model = truncated_svd(urls, 2)
    np.testing.assert_allclose(model.values, np.linalg.svd(ROWS, compute_uv=False)[:2])
    np.testing.assert_allclose(model.transform(urls[0]), ROWS[::2] @ model.vectors.T)
    assert SECRET.encode() not in pickle.dumps((model, StreamingPCA(2).fit(urls[0])))
    with pytest.raises(InputError, match="needs X in memory"):
        CoresetPCA(2).fit(urls)


@pytest.mark.parametrize(
    ("fault", "message"),
    [(503, "HTTP 503.* in 4 attempts"), (403, "access is denied"), (404, "was removed")],
)
def test_a_lasting_failure_in_a_pass_is_an_error_with_no_secret_in_its_chain(
    web, faulty_url, fault, message, caplog
):
    source = opened(faulty_url, skip_bad_rows=True)
    web.fault = lambda request: fault
    with pytest.raises(InputError, match=message) as caught:
        rows_of(source)
    error = caught.value
    while error:
        assert SECRET not in "".join(traceback.format_exception(error)) + repr(error) + caplog.text
        error = error.__cause__ or error.__context__


def test_a_replacement_of_the_same_size_at_any_moment_never_gives_a_mixed_answer(web, cli):
    old, new = save("old.parquet").read_bytes(), save("new.parquet", 2 * ROWS).read_bytes()
    assert len(old) == len(new)
    url = web.publish("old.parquet", "changing.parquet")
    outcomes = set()
    for moment in itertools.count(1):
        web.reset()
        web.validator = "ETag" if moment % 2 else "Last-Modified"
        web.files["changing.parquet"] = old
        open_footer.cache_clear()

        def replace(request, moment=moment):
            if len(web.requests) == moment:
                web.files["changing.parquet"] = new

        web.fault = replace
        output = cli("svd", url, "--k", 2, "--out", f"{moment}.npz", code=None)
        if len(web.requests) < moment:
            break
        outcomes.add(is_refused := "changed while it was being read" in output)
        assert Path(f"{moment}.npz").exists() != is_refused
        if not is_refused:
            assert_is_model_of(f"{moment}.npz", 2 * ROWS)
    assert outcomes == {True, False}


def test_a_folder_is_a_snapshot_for_every_pass_and_worker(s3):
    save("parts/year=1/part-10.parquet", ROWS[100:], 300)
    save("parts/year=1/part-2", ROWS[:100])
    Path("parts/_SUCCESS").touch()
    Path("parts/README.md").write_text("Rows")
    url = s3.publish("parts")
    source = pickle.loads(pickle.dumps(opened(url + "/")))
    name = url.removeprefix("s3://bucket/")
    s3.publish(save("more.parquet"), f"{name}/year=1/part-0.parquet")
    np.testing.assert_array_equal(rows_of(source), ROWS)
    np.testing.assert_array_equal(rows_of(opened(f"{url}/*/*10.parquet")), ROWS[100:])

    s3.publish(save("other.parquet", -ROWS[100:], 300), f"{name}/year=1/part-10.parquet")
    with pytest.raises(InputError, match=r"part-10\.parquet changed"):
        rows_of(source.parts()[1])
    s3.delete(f"{url}/year=1/part-2")
    with pytest.raises(InputError, match="part-2 was removed"):
        rows_of(source)


def test_a_delta_table_and_its_partitions_are_refused(s3):
    save("delta/year=1/part-0.parquet")
    save("delta/_delta_log/0.json")
    url = s3.publish("delta")
    for place in (url, f"{url}/year=1"):
        with pytest.raises(InputError, match="a Delta table"):
            opened(place)


def test_any_other_protocol_of_fsspec_is_read_and_watched_for_changes():
    memory = fsspec.filesystem("memory")
    memory.pipe("/table/a.parquet", save("a.parquet").read_bytes())
    sources = [opened("memory://table"), opened("memory://table/a.parquet")]
    for source in sources:
        np.testing.assert_array_equal(rows_of(source), ROWS)
    memory.pipe("/table/a.parquet", save("b.parquet", -ROWS).read_bytes())
    for source in sources:
        with pytest.raises(InputError, match="changed"):
            rows_of(source)


def test_forked_workers_open_the_url_themselves(s3, web, cli):
    urls = [s3.publish(save("a.parquet")), web.publish(save("b.parquet", ROWS[::-1] + 1))]
    cli("svd", *urls, "--k", 2, "--workers", 2, "--memory", 0, "--out", "model.npz")
    assert_is_model_of("model.npz", np.vstack([ROWS, ROWS + 1]))
    np.testing.assert_array_equal(rows_of(opened(urls[0])), ROWS)


def test_a_presigned_url_of_s3_is_read(s3):
    key = s3.publish(save("a b+c.parquet")).removeprefix("s3://bucket/")
    url = s3.client.generate_presigned_url("get_object", {"Bucket": "bucket", "Key": key})
    np.testing.assert_array_equal(rows_of(opened(url)), ROWS)


@pytest.mark.usefixtures("_new_clients")
def test_with_no_credentials_a_public_object_is_read_and_a_private_one_says_so(s3, monkeypatch):
    public, private = s3.publish(save("a.parquet"), ACL="public-read"), s3.publish("a.parquet")
    with monkeypatch.context() as patch:
        patch.delenv("AWS_ACCESS_KEY_ID")
        patch.delenv("AWS_SECRET_ACCESS_KEY")
        np.testing.assert_array_equal(rows_of(opened(public)), ROWS)
        with pytest.raises(InputError, match=r"no credentials were found\. Set AWS_ACCESS_KEY_ID"):
            opened(private)
    assert opened(private).count == len(ROWS)


def test_each_mistake_gets_one_line(s3, web, cli):
    def check(url, message):
        (line,) = cli("svd", url, "--out", "model.npz", code=None).splitlines()
        assert re.match(f"Error: .*{message}", line) and SECRET not in line

    check(with_secrets(f"{web.address}/absent.parquet"), "does not exist")
    check(with_secrets(f"{refusing_address()}/a.parquet"), "connection was refused")
    check("s3://bucket/absent.parquet", "does not exist")
    check("s3://absent/a.parquet", "no bucket 'absent'")
    check(f"s3://key:{SECRET}@bucket/a.parquet", "set AWS_ACCESS_KEY_ID")
    check("unknown://a/b", "no protocol 'unknown'")
    web.files |= {"index/": b"<!DOCTYPE html>", "empty": b"", "cut": b"PAR1\x15 and no footer"}
    check(f"{web.address}/index/", "web page")
    check(f"{web.address}/empty", "is empty")
    check(f"{web.address}/cut", "damaged Parquet")

    url = with_secrets(web.publish(save("a.parquet")))
    web.validator = None
    check(url, "neither an ETag nor a modification time.*curl")
    web.reset()
    web.has_ranges = False
    check(url, "does not support range requests.*curl")
    web.fault = lambda request: 403
    check(url, "access is denied.*sign it again")


@pytest.mark.usefixtures("_new_clients")
@pytest.mark.parametrize(
    ("url", "package", "client_module"),
    [("http://127.0.0.1/a", "aiohttp", "http"), ("s3://bucket/a", "s3fs", "s3")],
)
def test_a_missing_package_is_named(url, package, client_module, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"streamsvd.runtime.remote.{client_module}", raising=False)
    with pytest.raises(InputError, match=f"pip install .*{package}"):
        opened(url)


@pytest.mark.slow
def test_a_local_input_imports_no_network_library():
    program = f"""
import sys, pathlib, streamsvd.cli, streamsvd.matrices
streamsvd.matrices.open_source(pathlib.Path({str(save("a.parquet"))!r}))
assert not {{"fsspec", "aiohttp", "s3fs"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", program], check=True)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is absent")
@pytest.mark.parametrize("add_secrets", [str, with_secrets])
def test_the_commands_for_another_format_work(web, cli, add_secrets):
    web.files["-it's [1]; a&b.csv"] = content = b"a,b\n1,2\n"
    url = add_secrets(f"{web.address}/-it's [1]; a&b.csv".replace(" ", "%20"))
    output = cli("info", url, code=1)
    download, pipe = re.findall("`(.*?)`", output)
    script = f"{download} && {pipe.replace('streamsvd COMMAND', 'cat')}"
    piped = subprocess.check_output(["sh", "-c", script], env=os.environ | {"URL": url})
    assert piped == Path("-it's [1]; a&b.csv").read_bytes() == content
    assert SECRET not in output

    np.save("rows.npy", ROWS)
    assert "pipe" not in cli("info", web.publish("rows.npy"), code=1)


def test_no_output_has_a_secret_and_a_url_that_is_signed_again_is_the_same_input(web, cli):
    rows = ROWS.copy()
    rows[7, 0] = np.inf
    good = np.delete(rows, 7, axis=0)
    plain = web.publish(save("in/rows.parquet", rows[:200]), "growing.parquet")
    other = with_secrets(web.publish(save("in/other.parquet", -ROWS[::-1])))
    fit = ["--k", 2, "--state", "state", "--log", "log", "--rejects", "rejects", "--out", "m.npz"]
    output = cli("svd", with_secrets(plain), *fit)
    assert web.requests[0].target.endswith(f"?signature={SECRET}%2F1%3D")
    assert web.requests[0].headers["Authorization"].startswith("Basic ")
    web.publish(save("in/rows.parquet", rows), "growing.parquet")
    output += cli("svd", url := with_secrets(plain, "2"), *fit)
    assert_is_model_of("m.npz", good)

    output += cli("coreset", url, other, "--skip-bad-rows", "--out", "c.npz", "--out", "c.csv")
    output += cli("transform", "m.npz", url, other, "--skip-bad-rows", "--out", "scores.csv")
    output += cli("project", "--input", other, "--d", 2)
    output += cli("run", "--input", other, "--k", 1, "--methods", "uniform", "--repeats", 1)
    output += cli("info", other, "--json") + cli("info", "state")
    documents = with_secrets(web.publish(save_documents("in/texts.parquet", prose(5))))
    output += cli("build-bow", documents, "--out", "bow", "--workers", 1)
    web.publish(save("in/rows.parquet", good[:150]), "growing.parquet")
    output += cli("svd", with_secrets(plain, "3"), *fit, code=1)

    assert SECRET not in output and plain in output
    for path in filter(Path.is_file, Path().rglob("*")):
        stored = path.read_bytes() + str(path).encode()
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                stored += b"".join(map(archive.read, archive.namelist()))
        assert SECRET.encode() not in stored.replace(b"\0", b""), path


def test_urls_that_differ_only_in_their_queries_are_different_inputs(web, cli):
    files = {"a": save("a", ROWS[:100], 300).read_bytes(), "b": save("b", ROWS[100:]).read_bytes()}
    web.fault = lambda request: web.files.update(get=files[request.target[-1]])
    urls = [f"{web.address}/get?id={name}" for name in files]
    cli("svd", *urls, "--k", 2, "--state", "state", "--out", "model.npz")
    assert_is_model_of("model.npz", ROWS)


def test_a_misplaced_url_shows_no_secret(web, cli):
    url = with_secrets(web.publish(save("a.parquet")))
    for arguments in (
        [url],
        ["info", url, url],
        ["svd", url, f"--k={url}"],
        ["svd", url, "--out", url],
        ["svd", url, "--out", "m.npz", "--weights", url],
        ["svd", url, "--out", "m.npz", "--columns", url],
        ["transform", url, url, "--out", "-"],
    ):
        output = cli(*arguments, code=None)
        assert "Error" in output and "a.parquet" in output and SECRET not in output


def test_a_build_fetches_only_the_text_and_resumes(web, cli, monkeypatch):
    monkeypatch.setattr("streamsvd.text.documents.BATCH_BYTES", 20_000)
    texts = prose(200, words=50)
    url = web.publish(save_documents("texts.parquet", texts), "texts.parquet")
    cli("build-bow", "texts.parquet", "--out", "local", "--workers", 1)
    build = ["--out", "bow", "--workers", 1]
    last_group = pq.read_metadata("texts.parquet").row_group(3).column(0).dictionary_page_offset
    web.fault = lambda request: "drop" if request.start == last_group else None
    assert "dropped" in cli("build-bow", with_secrets(url), *build, code=1)

    web.reset()
    assert "finished pieces" in cli("build-bow", with_secrets(url, "2"), *build)
    assert sum(it.sent for it in web.requests) < Path("texts.parquet").stat().st_size / 5
    assert contents("bow") == contents("local") and load_corpus("bow").name == "texts"
    assert "up to date" in cli("build-bow", with_secrets(url, "3"), *build)
    web.publish(save_documents("texts.parquet", texts[::-1]), "texts.parquet")
    assert "up to date" not in cli("build-bow", url, *build)
