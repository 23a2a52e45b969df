import pickle
from pathlib import Path

import pytest

from streamsvd import InputError
from streamsvd.runtime.files.locations import parse_location


@pytest.mark.parametrize("text", ["a.csv", "-", "/data/a:b", "C://data/a.csv", "odd/s3://a", "a?b"])
def test_a_path_stays_a_path(text):
    assert parse_location(text) == parse_location(Path(text)) == Path(text)


def test_a_file_url_is_a_path(tmp_path):
    path = tmp_path / "é and a space.csv"
    assert parse_location(path.as_uri()) == path


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("https://ann:SECRET@host:8000/a.parquet", "https://host:8000/a.parquet"),
        ("https://ann:SECRET@SECRET@host/a", "https://host/a"),
        ("https://SECRET@host/a?x=SECRET&y=a@b/SECRET", "https://host/a"),
        ("http://[::1]:80/@scope/a?SECRET", "http://[::1]:80/@scope/a"),
        ("https://host:1/a?next=http://b:SECRET@c", "https://host:1/a"),
        ("s3://bucket/a#b c", "s3://bucket/a#b c"),
        ("hf://datasets/a/b@~parquet/c", "hf://datasets/a/b@~parquet/c"),
    ],
)
def test_a_url_shows_no_secret_and_keeps_it_for_requests(text, shown):
    url = pickle.loads(pickle.dumps(parse_location(text)))
    assert (str(url), url.address) == (shown, text)
    assert "SECRET" not in repr(url) + url.name


@pytest.mark.parametrize(
    "text",
    [
        "s3://key:SECRET/SECRET@bucket/a",
        "https://ann:SECRET@SECRET#SECRET@host/a",
        "s3://bucket/a?secret_key=SECRET",
        "zip://a.parquet::https://ann:SECRET@host/a.zip",
        Path("https://ann:SECRET@host/a"),
    ],
)
def test_a_malformed_url_is_refused_without_its_secret(text):
    with pytest.raises(InputError) as caught:
        parse_location(text)
    assert "SECRET" not in str(caught.value)
