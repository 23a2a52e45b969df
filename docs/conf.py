"""Sphinx settings for the manual. `make docs` builds it."""

import re
import sys
from functools import cached_property
from pathlib import Path

from sphinx.application import Sphinx

import streamsvd

sys.path.append(str(Path(__file__).parent))
from command_reference import command_reference

project = "streamsvd"
release = streamsvd.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
myst_enable_extensions = ["deflist"]
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of an option into a dash.

autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"streamsvd {release}"
html_show_copyright = False
html_copy_source = False

COMMANDS_MARKER = "<!-- commands -->"


def prepare_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Insert the command reference, and point links to CONTRIBUTING.md at the site's copy."""
    source[0] = source[0].replace("](../CONTRIBUTING.md)", "](contributing.md)")
    if COMMANDS_MARKER in source[0]:
        source[0] = source[0].replace(COMMANDS_MARKER, command_reference())


def prepare_included_file(app: Sphinx, path: Path, page: str, source: list[str]) -> None:
    """Point the README's link to CONTRIBUTING.md at the site's copy."""
    source[0] = source[0].replace("](CONTRIBUTING.md)", "](docs/contributing.md)")


def skip_member(app: Sphinx, kind: str, name: str, member: object, *_: object) -> bool | None:
    """Skip plain attributes, which their class lists, and scikit-learn's `set_*_request`."""
    is_code = callable(member) or isinstance(member, property | cached_property | classmethod)
    if not is_code or re.fullmatch(r"set_\w+_request", name):
        return True
    return None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", skip_member)
    app.connect("source-read", prepare_page)
    app.connect("include-read", prepare_included_file)
