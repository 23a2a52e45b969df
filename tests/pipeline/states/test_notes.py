"""The JSON that a state stores keeps its keys, whatever the fields are called in the code."""

import json
from pathlib import Path

from streamsvd.pipeline.states.notes import StateNotes
from streamsvd.pipeline.states.state import read_saved_header


def test_notes_have_their_stored_keys_and_survive_a_round_trip(cli):
    Path("t.csv").write_text("name,a,b\nx,1,2\ny,3,5\nz,4,4")
    cli("coreset", "t.csv", "--keep", "name", "--state", "s", "--out", "c.npz")
    stored = read_saved_header(Path("s"))["notes"]

    assert (
        " ".join(stored)
        == "inputs sparse source weighting idf reading label_names labels rejects signs"
    )
    (record,) = stored["inputs"]
    assert (
        " ".join(record) == "name path opening base first_row counted unfinished abridged "
        "bad_count jump has_unnumbered_lines"
    )
    assert " ".join(record["counted"]) == "rows stop_row checksum landmarks closing most_landmarks"
    assert json.dumps(StateNotes.from_json(stored).to_json()) == json.dumps(stored)
