import subprocess
import sys

import click
import pytest

from streamsvd.cli import main
from streamsvd.runtime.files.writing import printable


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "streamsvd", "--help"]
    imports = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "click" in imports
    assert not any(name in imports for name in ("numba", "scipy", "matplotlib", "numpy"))


@pytest.mark.parametrize("name", main.commands)
def test_every_help_has_an_example_and_its_defaults(cli, name):
    output = " ".join(cli(name, "--help").split())
    assert f"streamsvd {name}" in output.partition("Example")[2]
    for option in main.commands[name].params:
        if isinstance(option, click.Option):
            assert option.help
            if not option.is_flag and isinstance(option.default, int | float | str):
                assert f"default:{option.default}".replace(" ", "") in output.replace(" ", "")


def test_a_fault_of_the_system_is_one_message(cli, tmp_path):
    (tmp_path / "file").write_text("1,2\n3,5\n")
    assert "Check the path" in cli("coreset", "file", "--out", "file/c.npz", code=1)


def test_users_text_cannot_steer_the_terminal():
    assert printable("a\x1b[2Jb\x9b") == "a\ufffd[2Jb\ufffd"
