"""Zarr at a URL: no chunk that fails, vanishes or changes is ever read as data."""

import pickle

import anndata
import fsspec
import numpy as np
import pandas as pd
import pytest
import zarr

from streamsvd import InputError
from streamsvd.matrices import open_source
from streamsvd.matrices.common.read_options import ReadOptions
from streamsvd.runtime.files.locations import parse_location

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")

ROWS = np.random.default_rng(0).normal(size=(600, 4))
LAST_CHUNK = "c/2/0"  # The sample of the first rows does not read it.


def save(path, rows=ROWS, **options):
    zarr.create_array(path, data=rows, **{"chunks": (200, 4), "compressors": None} | options)
    return path


def opened(url, **options):
    """The source as a worker gets it."""
    return pickle.loads(pickle.dumps(open_source(parse_location(url), ReadOptions(**options))))


def rows_of(source):
    return np.vstack([block.rows for block in source.blocks()])


@pytest.mark.parametrize(
    ("event", "message"),
    [("replaced", "changed"), (404, "was removed"), (403, "denied"), ("short body", "cut short")],
)
def test_a_chunk_that_was_never_read_cannot_change_or_fail_unnoticed(web, event, message):
    url = web.publish(save("a.zarr"), "a.zarr")
    source = opened(f"{url}?signature=Sw0rdfish", skip_bad_rows=True)
    if event == "replaced":
        web.files[f"a.zarr/{LAST_CHUNK}"] = ROWS[:200].tobytes()
    else:
        web.fault = lambda request: event if request.name.endswith(LAST_CHUNK) else None
    with pytest.raises(InputError, match=f"{LAST_CHUNK}.* {message}") as caught:
        rows_of(source)
    assert "Sw0rdfish" not in str(caught.value)


def test_a_listed_chunk_cannot_change_unnoticed(s3):
    url = s3.publish(save("a.zarr"))
    source = opened(url)
    s3.publish(f"{save('b.zarr', -ROWS)}/{LAST_CHUNK}", f"{url[12:]}/{LAST_CHUNK}")
    with pytest.raises(InputError, match=f"{LAST_CHUNK} changed"):
        rows_of(source)


def test_an_absent_chunk_is_the_fill_value_only_while_it_stays_absent(web, caplog):
    rows = np.vstack([ROWS[:400], np.zeros((200, 4))])
    source = opened(web.publish(save("gap.zarr", rows), "gap.zarr"))
    np.testing.assert_array_equal(rows_of(source), rows)
    assert "does not store 1 of its 3 chunks" in caplog.text
    web.files[f"gap.zarr/{LAST_CHUNK}"] = ROWS[400:].tobytes()
    with pytest.raises(InputError, match="was added"):
        rows_of(source)


def test_metadata_that_changes_before_the_chunks_are_pinned_is_an_error(web):
    url = web.publish(save("a.zarr"), "rescaled.zarr")
    scaled = save("b.zarr", attributes={"scale_factor": 2})

    def rewrite(request):
        if request.name.endswith(LAST_CHUNK):
            web.publish(scaled, "rescaled.zarr")

    web.fault = rewrite
    with pytest.raises(InputError, match=r"zarr\.json changed"):
        opened(url)


def test_a_server_that_denies_absent_files_is_read_unless_data_may_be_hidden(web):
    url = web.publish(save("a.zarr", zarr_format=2), "hiding.zarr")
    web.fault = lambda request: None if request.name in web.files else 403
    np.testing.assert_array_equal(rows_of(opened(url)), ROWS)
    for name in ("2.0", ".zattrs"):
        del web.files[f"hiding.zarr/{name}"]
        with pytest.raises(InputError, match=f"{name}: access is denied"):
            opened(url)


@pytest.mark.parametrize("version", [2, 3])
def test_a_group_over_http_needs_a_name_or_consolidated_metadata(web, version):
    save("group", name="run 1/x", zarr_format=version)
    url = web.publish("group")
    with pytest.raises(InputError, match=r"cannot be listed.*--array"):
        opened(url)
    assert opened(url, array="run 1/x").count == opened(f"{url}/run%201/x/").count == 600

    zarr.consolidate_metadata("group")
    zarr.open_array("group/run 1/x").append(ROWS[:5])  # The consolidated shape is now stale.
    np.testing.assert_array_equal(rows_of(opened(web.publish("group"))), [*ROWS, *ROWS[:5]])


def test_shards_are_read_by_ranges_and_chunks_need_none(web):
    sharded = web.publish(save("sharded.zarr", chunks=(100, 4), shards=(400, 4)))
    np.testing.assert_array_equal(rows_of(opened(sharded)), ROWS)
    web.has_ranges = False
    np.testing.assert_array_equal(rows_of(opened(web.publish(save("a.zarr")))), ROWS)
    with pytest.raises(InputError, match=r"range requests.*Copy the store"):
        opened(sharded)


def test_a_pass_fetches_only_the_chunks_of_the_chosen_columns(web):
    source = opened(web.publish(save("a.zarr", chunks=(200, 1))), columns=("4", "1"))
    web.reset()
    np.testing.assert_array_equal(rows_of(source), ROWS[:, [3, 0]])
    assert (len(web.requests), sum(it.sent for it in web.requests)) == (6, ROWS.nbytes / 2)


def test_the_labels_of_anndata_cannot_change_between_workers(web):
    for name, first in (("a.zarr", 0), ("b.zarr", 1)):
        cells = pd.DataFrame({"tag": first + np.arange(5)}, index=list("abcde"))
        anndata.settings.allow_write_nullable_strings = True
        anndata.AnnData(ROWS[:5], cells).write_zarr(name)
    source = opened(web.publish("a.zarr", "cells.zarr") + "/X", keep=("tag",))
    web.publish("b.zarr/obs", "cells.zarr/obs")
    with pytest.raises(InputError, match=r"obs/tag.* changed"):
        rows_of(source)


def test_any_other_protocol_of_fsspec_is_read():
    fsspec.filesystem("memory").put(save("group", name="x"), "/group", recursive=True)
    np.testing.assert_array_equal(rows_of(opened("memory://group")), ROWS)
