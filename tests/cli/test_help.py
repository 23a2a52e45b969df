"""The layout of `--help`, and the form of error messages."""

import re
import subprocess
import sys

import click
import pytest
from click.testing import CliRunner

from streamsvd.cli import main
from streamsvd.cli.help_layout import MAX_UNGROUPED_OPTIONS, Heading
from streamsvd.runtime.files.writing import printable


def help_of(*command):
    """Return the help as a terminal of 80 columns shows it. Click keeps a margin of two."""
    result = CliRunner().invoke(main, [*command, "--help"], terminal_width=78)
    assert result.exit_code == 0
    return result.output


def options_of(name):
    return [param for param in main.commands[name].params if isinstance(param, click.Option)]


def flags_by_heading(text):
    """Return the first flag of each option that a help text lists, under its section's title."""
    sections = re.findall(r"(?m)^(\w.*):\n((?:  .*\n)+)", text)
    return {title: re.findall(r"(?m)^  (-[-\w]+)", body) for title, body in sections}


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "streamsvd", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert not any(name in imports for name in ("numba", "scipy", "matplotlib", "numpy"))


@pytest.mark.parametrize("name", main.commands)
def test_every_help_has_an_example_and_its_defaults(cli, name):
    output = " ".join(cli(name, "--help").split())
    assert f"streamsvd {name}" in output.partition("Example")[2]
    for option in options_of(name):
        assert option.help.endswith(".")
        if isinstance(option.show_default, str):
            assert f"default: {option.show_default}" in output
        elif not option.is_flag and isinstance(option.default, int | float | str):
            assert f"default: {option.default}" in output


@pytest.mark.parametrize("name", main.commands)
def test_many_options_are_grouped_under_their_headings(name):
    options = options_of(name)
    assert all(isinstance(option.heading, Heading) for option in options)

    expected = {}
    if len(options) > MAX_UNGROUPED_OPTIONS:
        for heading in Heading:
            if flags := [option.opts[0] for option in options if option.heading is heading]:
                expected[heading] = flags
        expected["Other"] = ["-h"]
    else:
        expected["Options"] = [*(option.opts[0] for option in options), "-h"]
    assert list(flags_by_heading(help_of(name)).items()) == list(expected.items())


@pytest.mark.parametrize("name", main.commands)
def test_the_list_of_commands_has_each_whole_summary(name):
    summary = main.commands[name].help.partition("\n")[0]
    assert summary.endswith(".") and "..." not in summary
    assert re.search(rf"(?m)^  {name} +{re.escape(summary)}$", help_of())


@pytest.mark.parametrize("command", [(), *((name,) for name in main.commands)], ids=str)
def test_help_fits_80_columns_and_splits_no_flag(command):
    for line in help_of(*command).splitlines():
        assert len(line) <= 80
        assert not re.search(r"--[-\w]*-$", line)


def test_an_os_error_is_one_message(cli, tmp_path):
    (tmp_path / "file").write_text("1,2\n3,5\n")
    assert "Check the path" in cli("coreset", "file", "--out", "file/c.npz", code=1)


def test_control_characters_do_not_reach_the_terminal():
    assert printable("a\x1b[2Jb\x9b") == "a\ufffd[2Jb\ufffd"
