"""Every released flag and documented name is still there, and takes the same arguments."""

import inspect
import json
import pkgutil
from importlib import import_module
from pathlib import Path

import pytest

from streamsvd import StreamingCoreset
from streamsvd.cli import main
from streamsvd.experiment.config import ReproduceConfig, read_config
from streamsvd.experiment.methods import METHODS

SURFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(Path(__file__).parent.glob("*/surface.json"))
}
# A default that now depends on the input. It is never less accurate than the released one.
WIDENED = {("truncated_svd", "tol", "0.001"): ["tol", "None"]}


def each_of(part):
    return [(release, name) for release, surface in SURFACES.items() for name in surface[part]]


@pytest.mark.parametrize(("release", "command"), each_of("flags"))
def test_flags_and_their_choices(release, command):
    today = {
        flag: set(getattr(option.type, "choices", []))
        for option in main.commands[command].params
        for flag in option.opts + option.secondary_opts
    }
    for flag, choices in SURFACES[release]["flags"][command].items():
        assert set(choices) <= today[flag], flag


@pytest.mark.filterwarnings("ignore:.* is internal and deprecated")
@pytest.mark.parametrize(("release", "name"), each_of("names"))
def test_names_and_their_arguments(release, name):
    thing = pkgutil.resolve_name(f"streamsvd.{name}")
    for member, released in SURFACES[release]["names"][name].items():
        found = getattr(thing, member) if member else thing
        if released is not None:
            today = [
                [each.name, None if each.default is each.empty else repr(each.default)]
                for each in inspect.signature(found).parameters.values()
            ]
            released = [WIDENED.get((name, *each), each) for each in released]
            assert today[: len(released)] == released, member
            assert all(default for _, default in today[len(released) :]), member


def test_the_members_that_only_instances_have():
    stream = StreamingCoreset(2, samplers=50)
    stream.update([[1, 2], [3, 5]])
    assert (stream.d, stream.seed, stream.samplers, stream.affine) == (2, 0, 50, False)
    assert stream.settings == {"d": 2, "affine": False, "samplers": 50, "seed": 0}
    assert stream.coreset("calibrated").rows.tolist() == [[1, 2], [3, 5]]


def test_methods_configs_and_their_keys():
    methods = """new-streaming cnw sensitivity uniform calibrated feldman-volkov-rus cohen-peng
        cohen-peng-offline feldman-langberg feldman-schmidt-sohler cohen-elder-musco-musco-persu
        frequent-directions"""
    keys = """settings leaf_factor methods repeats seed max_rows size_factors sparse_ranks
        sparse_size_factors folder"""
    assert set(methods.split()) <= set(METHODS) and set(keys.split()) <= set(
        vars(ReproduceConfig())
    )
    assert all(map(read_config, ("paper", "leaves-16d", "all-methods", "sparse")))


def test_modules_that_moved_still_import_under_their_old_names():
    """The command line's own plumbing has no stand-in."""
    for _, name in each_of("modules"):
        if not name.startswith("fitting.") and name != "coresets.checking":
            module = import_module(f"streamsvd.{name}")
            assert module is import_module(module.__name__)
    assert import_module("streamsvd.coresets.streaming").StreamingCoreset is StreamingCoreset
