"""Sphinx settings for the manual. `make docs` builds it."""

import re
from pathlib import Path

import click
from sphinx.application import Sphinx

import streamsvd
from streamsvd.cli import main

project = "streamsvd"
release = streamsvd.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates"]
default_role = "py:obj"
myst_heading_anchors = 3
smartquotes = False  # They would turn the two hyphens of an option into a dash.

autodoc_typehints = "none"  # The docstrings give the types in words.
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"streamsvd {release}"
html_show_copyright = False
html_copy_source = False

ROOT = Path(__file__).parent.parent
COMMANDS_MARKER = "<!-- commands -->"


def command_reference() -> str:
    """Return a Markdown section for each command, with its `--help` text."""
    parent = click.Context(main, info_name="streamsvd", terminal_width=88, **main.context_settings)
    sections = []
    for name, command in main.commands.items():
        text = command.get_help(click.Context(command, parent, info_name=name))
        sections.append(f"## {name}\n\n```text\n{text}\n```\n")
    return "\n".join(sections)


def fill_in_page(app: Sphinx, page: str, source: list[str]) -> None:
    """Add the generated command reference to the page that has its marker."""
    if COMMANDS_MARKER in source[0]:
        source[0] = source[0].replace(COMMANDS_MARKER, command_reference())


def relink_included_file(app: Sphinx, path: Path, page: str, source: list[str]) -> None:
    """Point the README's link to CONTRIBUTING.md at the page of the site that includes it."""
    source[0] = re.sub(r"\]\(CONTRIBUTING\.md\)", "](docs/contributing.md)", source[0])


def skip_metadata_routing(app: Sphinx, kind: str, name: str, *_: object) -> bool | None:
    """Leave out the `set_fit_request` methods, which scikit-learn adds and documents."""
    return True if re.fullmatch(r"set_\w+_request", name) else None


def setup(app: Sphinx) -> None:
    app.connect("autodoc-skip-member", skip_metadata_routing)
    app.connect("source-read", fill_in_page)
    app.connect("include-read", relink_included_file)
