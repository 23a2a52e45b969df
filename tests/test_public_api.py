"""Every public name is visible and documented, and the examples in its docstring run."""

import doctest
import functools
import inspect
import pkgutil
import pydoc
import subprocess
import sys
import typing

import numpy as np
import pytest
from numpydoc.docscrape import NumpyDocString
from numpydoc.validate import validate
from scipy import sparse

import streamsvd
import streamsvd.sklearn

TOP_LEVEL = [
    f"{module.__name__}.{name}"
    for module in (streamsvd, streamsvd.sklearn)
    for name in module.__all__
]
# The summary starts beside the opening quotes, and may be all that there is to say.
OPTIONAL_CHECKS = {"GL01", "ES01", "SA01"}


def own_members(name):
    """Return the public methods and properties that streamsvd defines for a class."""
    owner = pkgutil.resolve_name(name)
    bases = owner.__mro__ if isinstance(owner, type) else ()
    kinds = (property, functools.cached_property, classmethod)
    return sorted(
        {
            f"{name}.{member}"
            for base in bases
            if base.__module__.startswith("streamsvd")
            for member, value in vars(base).items()
            if not member.startswith("_")
            and (inspect.isfunction(value) or isinstance(value, kinds))
        }
    )


DOCUMENTED = TOP_LEVEL + [member for name in TOP_LEVEL for member in own_members(name)]


@pytest.mark.parametrize("name", TOP_LEVEL)
def test_docstrings_follow_the_numpy_standard(name):
    faults = [(name, *fault) for fault in validate(name)["errors"]]
    for member in own_members(name):  # The examples of the class may cover a member.
        faults += [(member, *fault) for fault in validate(member)["errors"] if fault[0] != "EX01"]
    assert [fault for fault in faults if fault[1] not in OPTIONAL_CHECKS] == []


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in ["streamsvd", *DOCUMENTED]
        if ">>>" in (pkgutil.resolve_name(name).__doc__ or "")
    ],
)
def test_the_examples_in_docstrings_run(name):
    examples = doctest.DocTestParser().get_doctest(
        inspect.getdoc(pkgutil.resolve_name(name)), {}, name, None, 0
    )
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    result = doctest.DocTestRunner(optionflags=flags, verbose=False).run(examples)
    assert result.attempted and not result.failed


ROWS = np.random.default_rng(0).normal(size=(300, 6))


def filled(stream, rows=ROWS):
    stream.update(rows)
    return stream


def corpus():
    from streamsvd.cli import main

    main(["synth", "--rows", "50", "--out", "bow", "--workers", "1"], standalone_mode=False)
    return streamsvd.load_corpus("bow")


INSTANCES = {
    "Model": lambda: streamsvd.truncated_svd(ROWS, 2, center=True),
    "StreamingSVD": lambda: filled(streamsvd.StreamingSVD(6, 2, scale=np.arange(1.0, 7.0))),
    "StreamingCoreset": lambda: filled(streamsvd.StreamingCoreset(6)),
    "SparseCoreset": lambda: filled(streamsvd.SparseCoreset(6, 2), sparse.csr_array(ROWS)),
    "WideCoreset": lambda: filled(streamsvd.WideCoreset(6, 2)),
    "Coreset": lambda: filled(streamsvd.StreamingCoreset(6)).coreset("calibrated"),
    "Corpus": corpus,
    "StreamingPCA": lambda: streamsvd.sklearn.StreamingPCA(2).fit(ROWS),
    "CoresetPCA": lambda: streamsvd.sklearn.CoresetPCA(2).fit(ROWS),
}


@pytest.mark.parametrize("name", INSTANCES)
def test_every_attribute_that_shows_is_documented(name):
    instance = INSTANCES[name]()
    sections = NumpyDocString(inspect.getdoc(type(instance)))
    entries = sections["Parameters"] + sections["Attributes"]
    documented = {word.strip() for entry in entries for word in entry.name.split(",")}
    for member in dir(instance):
        if not member.startswith("_") and member not in documented:
            definition = getattr(type(instance), member, None)
            is_code = callable(definition) or hasattr(definition, "__get__")
            assert is_code and inspect.getdoc(definition), member


@pytest.mark.parametrize("name", INSTANCES)
def test_a_repr_is_one_short_line(name):
    text = repr(INSTANCES[name]())
    assert name in text and len(text) <= 120
    assert not any(part in text for part in ("\n", "array(", " at 0x"))


def test_help_and_tab_completion_show_the_public_names():
    program = "import streamsvd, sys; print(*dir(streamsvd), 'numpy' in sys.modules)"
    run = subprocess.run(
        [sys.executable, "-c", program], capture_output=True, text=True, check=True
    )
    assert run.stdout.split() == [*sorted([*streamsvd.__all__, "__version__"]), "False"]

    page = pydoc.render_doc(streamsvd, renderer=pydoc.plaintext)
    assert "truncated_svd(" in page and "class StreamingSVD(" in page


def test_annotations_resolve_and_signatures_are_short_enough_to_read():
    for name in DOCUMENTED:
        thing = pkgutil.resolve_name(name)
        if callable(thing) and name not in ("streamsvd.InputError", "streamsvd.AccuracyWarning"):
            # A corpus names SciPy's type in quotes, so that opening one does not import SciPy.
            typing.get_type_hints(thing, localns=vars(sparse) if "Corpus." in name else None)
            assert "_SupportsArray" not in str(inspect.signature(thing)), name
