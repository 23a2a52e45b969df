"""Moved modules, renamed members and deprecated members all go on working."""

import subprocess
import sys
from importlib import import_module

import numpy as np
import pytest
from scipy import sparse

import streamsvd
from streamsvd import Model, SparseCoreset, StreamingCoreset, StreamingSVD, truncated_svd
from streamsvd.compat.deprecated_members import MEMBERS
from streamsvd.compat.deprecations import REPLACEMENTS
from streamsvd.compat.old_names import MOVED, RENAMED
from streamsvd.linalg.summary import Block

ROWS = np.random.default_rng(0).normal(size=(40, 5))
VALUES = np.linalg.svd(ROWS, compute_uv=False)


def test_a_moved_module_has_the_very_members_of_the_current_one():
    for old_name, current_name in MOVED.items():
        old, current = (import_module(f"streamsvd.{name}") for name in (old_name, current_name))
        assert current.__name__ == f"streamsvd.{current_name}"
        assert old is current or hasattr(current, "__path__"), old_name


def test_every_renamed_member_is_found_and_hides_no_current_name():
    for module_name, members in RENAMED.items():
        module = import_module(f"streamsvd.{module_name}")
        for old, current in members.items():
            home, _, name = current.rpartition(":")
            assert (
                getattr(module, old)
                is vars(import_module(f"streamsvd.{home or module_name}"))[name]
            )


def test_every_form_of_import_works_in_a_new_process():
    program = """
import streamsvd
assert streamsvd.errors.InputError is streamsvd.InputError
import streamsvd.wiki.words
from streamsvd import tasks
from streamsvd.errors import SettingError, whole_number
from streamsvd.jit import compiled
from streamsvd.passes import state, svd
from streamsvd.tasks.svd import truncated_svd
from streamsvd.wiki import bzip2
assert svd.truncated_svd is tasks.svd.truncated_svd is truncated_svd is streamsvd.truncated_svd
assert streamsvd.wiki.words.WordRules and state.State and whole_number("k", 3) == 3
try:
    import streamsvd.tasks.missing
except ModuleNotFoundError:
    print("done")
"""
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert run.stdout == "done\n", run.stderr


def filled(stream, rows=ROWS):
    stream.update(rows)
    return stream


@pytest.mark.parametrize("name", REPLACEMENTS)
def test_a_deprecated_member_is_hidden_and_its_warning_names_a_real_replacement(name):
    owner = getattr(streamsvd, name)
    for member, replacement in REPLACEMENTS[name].items():
        assert member not in dir(owner) and member in MEMBERS
        with pytest.warns(DeprecationWarning, match=f"{name}.{member} is internal") as caught:
            getattr(owner, member)
        assert caught[0].filename == __file__
        first_word = replacement.replace("(", " ").replace(",", " ").split()[0]
        assert first_word in [*dir(owner), *dir(streamsvd)]
    with pytest.raises(AttributeError, match="has no attribute 'missing'"):
        _ = owner.missing


@pytest.mark.filterwarnings("ignore:.* is internal and deprecated")
def test_the_deprecated_members_of_models_give_what_they_gave():
    model = truncated_svd(ROWS, 2, center=True)
    scores = model.scores(ROWS)
    np.testing.assert_allclose(scores, (ROWS - ROWS.mean(axis=0)) @ model.vectors.T)
    np.testing.assert_allclose(model.distances(ROWS, scores), model.residuals(ROWS))
    np.testing.assert_allclose(model.hotelling(scores), model.t_squared(ROWS))
    assert model.preprocessor.mean is model.mean and model.moved_columns(ROWS) == []
    assert model.named([0, 2]) == "columns 1, 3" and "column 2 had" in model.describe_moved([1])
    assert model.header()["rows_seen"] == 40 and model.arrays()["singular_values"] is model.values

    summary = filled(StreamingSVD(5, 2)).summary()
    made = Model.of(summary.spectrum(2), summary.totals, False, 1, None)
    np.testing.assert_allclose(made.values, VALUES[:2])


@pytest.mark.filterwarnings("ignore:.* is internal and deprecated")
@pytest.mark.parametrize("kind", [StreamingSVD, StreamingCoreset, SparseCoreset])
def test_the_deprecated_members_of_streams_give_what_they_gave(kind):
    arguments = (5,) if kind is StreamingCoreset else (5, 2)
    stream, copy = kind(*arguments), kind(*arguments)
    stream.add(Block(np.arange(39), ROWS[:39]))
    stream.add_row(ROWS[39], 39, None)
    copy.restore({}, stream.to_arrays())
    with pytest.raises(TypeError, match=r"Use update\(rows\)"):
        stream.add(ROWS)

    if kind is StreamingSVD:
        assert stream.is_waiting and not copy.is_waiting and stream.chunk_values > 0
        values = kind.starting_from(copy.scaled_summary(), 2, False).model().values
    elif kind is StreamingCoreset:
        copy.prune()
        assert copy.frame().moments.rank == 5 and len(copy.stored().ids) == copy.rows_stored
        values = copy.exact().spectrum(2).values
    else:
        coreset = copy.coreset("aimed")
        assert copy.is_whole(coreset) and sparse.issparse(coreset.rows)
        np.testing.assert_allclose(coreset.leading(2)[0], VALUES[:2])
        values = copy.aimed.svd.model().values
    np.testing.assert_allclose(values, VALUES[:2])


def test_a_subclass_is_told_that_its_override_is_not_called_and_can_still_use_super():
    with pytest.warns(DeprecationWarning, match="Doubled overrides scores") as caught:

        class Doubled(Model):
            def scores(self, weighted):
                return 2 * super().scores(weighted)

    assert caught[0].filename == __file__
    model = truncated_svd(ROWS, 2)
    doubled = Doubled(model.values, model.vectors, model.errors, model.total)
    with pytest.warns(DeprecationWarning, match="Use transform"):
        np.testing.assert_allclose(doubled.scores(ROWS), 2 * model.transform(ROWS))
    assert "scores" in dir(doubled) and "scores" not in dir(model)


def test_hiding_members_does_not_disturb_ordinary_attribute_lookup():
    class Fallback:
        def __getattr__(self, name):
            return name

    class WithFallback(StreamingSVD, Fallback):
        pass

    assert WithFallback(5, 2).anything == "anything"
