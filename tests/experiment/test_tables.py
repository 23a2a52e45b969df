"""Test that the metadata of results converts to and from its JSON file."""

import json
import shutil
from pathlib import Path

import pytest

from streamsvd import InputError
from streamsvd.experiment.tables import find_result_tables, read_results
from support import ROOT

FOLDERS = [*sorted(ROOT.glob("tests/released/*/results")), ROOT / "results/kos"]
TABLES = [table for folder in FOLDERS for table in find_result_tables(folder)]


@pytest.mark.parametrize("path", TABLES, ids=lambda path: "/".join(path.parts[-3:]))
def test_stored_metadata_converts_back_to_the_same_json(path):
    stored = json.loads(path.with_suffix(".json").read_text("utf-8"))
    expected = {key: stored[key] for key in ("settings", "data", "methods")}
    results = read_results(path)
    converted = results.metadata.to_json()
    if stored["version"] == 1:  # It lacks one setting, which takes its default.
        default = {"weightings": ["counts"]} if results.is_study else {"equal_size": False}
        assert json.loads(json.dumps(converted["settings"])) == expected["settings"] | default
        converted["settings"] = expected["settings"]
    assert json.dumps(converted) == json.dumps(expected)  # This compares the order of keys too.


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"methods": {}}, "does not describe 'calibrated'"),
        ({"methods": []}, "missing or damaged"),
        ({"data": {"name": "rows"}}, "missing or damaged"),
        ({"settings": {"k": 4, "d": 4, "leaf_size": 4}}, "missing or damaged"),
    ],
)
def test_damaged_metadata_raises_an_error_that_names_the_file(change, message):
    shutil.copytree(FOLDERS[0], "results")
    path = Path("results/k3-d4.json")
    path.write_text(json.dumps(json.loads(path.read_text("utf-8")) | change))
    with pytest.raises(InputError, match=rf"k3-d4\.json.*{message}"):
        read_results(path.with_suffix(".csv"))
