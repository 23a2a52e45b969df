"""Click subclasses that list a command's options under headings in `--help`.

Declare commands and options with `command` and `option` from this module. They take the arguments
of Click's own decorators, and `option` also requires a `heading`.
"""

import textwrap
from collections.abc import Sequence
from enum import StrEnum
from functools import partial
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from click.types import OptionHelpExtra

# A command with at most this many options lists them without headings.
MAX_UNGROUPED_OPTIONS = 8
# An option whose flags and metavar are wider than this gets a line to itself.
MAX_FLAG_WIDTH = 22


class Heading(StrEnum):
    """The headings of `--help`, in the order in which they are shown."""

    OUTPUT = "Output"
    MODEL = "Model"
    CORESET = "Coreset"
    EXPERIMENT = "Experiment"
    ACCURACY = "Accuracy"
    SAMPLING = "Sampling (dense input)"
    PREPROCESSING = "Preprocessing"
    VOCABULARY = "Vocabulary"
    INPUT = "Input"
    COLUMNS = "Columns"
    DUMPS = "Wikipedia dumps"
    DOCUMENTS = "Documents"
    STREAMING = "Streaming"
    RESOURCES = "Resources"
    OTHER = "Other"


class HeadedOption(click.Option):
    """An option that has a `heading`, under which help and the manual list it."""

    def __init__(self, declarations: Sequence[str], heading: Heading, **settings: Any) -> None:
        super().__init__(declarations, **settings)
        self.heading = heading

    def get_help_extra(self, ctx: click.Context) -> "OptionHelpExtra":
        """Return the notes that follow the help, without Click's parentheses around a default."""
        extra = super().get_help_extra(ctx)
        if isinstance(self.show_default, str):
            extra["default"] = self.show_default
        return extra


class HeadedCommand(click.Command):
    """A command whose help lists its options under their headings, if it has many."""

    def option_sections(self, ctx: click.Context) -> dict[str, list[click.Option]]:
        """Return the title and the options of each section of the help, in order."""
        options = [param for param in self.get_params(ctx) if isinstance(param, click.Option)]
        own_options = [option for option in options if isinstance(option, HeadedOption)]
        if len(own_options) <= MAX_UNGROUPED_OPTIONS:
            return {"Options": options}

        sections: dict[str, list[click.Option]] = {heading.value: [] for heading in Heading}
        for option in options:
            # Click adds --help itself, as a plain option.
            heading = option.heading if isinstance(option, HeadedOption) else Heading.OTHER
            sections[heading].append(option)
        return {title: members for title, members in sections.items() if members}

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the sections, with the descriptions of all of them aligned in one column."""
        sections = {
            title: [record for option in options if (record := option.get_help_record(ctx))]
            for title, options in self.option_sections(ctx).items()
        }
        widest = max(len(flags) for records in sections.values() for flags, _ in records)
        flag_width = min(widest, MAX_FLAG_WIDTH)
        text_width = formatter.width - flag_width - 4  # There are two spaces before each column.
        for title, records in sections.items():
            rows = [(flags.ljust(flag_width), _wrap(text, text_width)) for flags, text in records]
            with formatter.section(title):
                formatter.write_dl(rows, col_max=flag_width)


def _wrap(text: str, width: int) -> str:
    """Wrap a description without splitting a name such as --half-life, as Click's wrapping would.

    The backspace character in front is Click's marker for text that must not be wrapped again.
    """
    return "\b\n" + textwrap.fill(text, width, break_on_hyphens=False)


command = partial(click.command, cls=HeadedCommand)
option = partial(click.option, cls=HeadedOption)
