"""Generate the manual's command reference, in Markdown, from the commands' help."""

import inspect

import click

from streamsvd.cli import main
from streamsvd.cli.help_layout import HeadedCommand

# Click's marker for a paragraph that must keep its line breaks.
VERBATIM = "\b\n"


def command_reference() -> str:
    """Return a section for each command, in the order of `streamsvd --help`."""
    parent = click.Context(main, info_name="streamsvd", **main.context_settings)
    paragraphs = []
    for name, command in main.commands.items():
        assert isinstance(command, HeadedCommand)
        context = click.Context(command, parent, info_name=name)
        usage = " ".join(["streamsvd", name, *command.collect_usage_pieces(context)])
        paragraphs += [f"## {name}", _code_block(usage), *_description(command)]
        for title, options in command.option_sections(context).items():
            paragraphs.append(f"```{{rubric}} {title}\n```")
            records = filter(None, (option.get_help_record(context) for option in options))
            paragraphs += [f"`{flags}`\n: {text}" for flags, text in records]
    return "\n\n".join(paragraphs)


def _description(command: click.Command) -> list[str]:
    """Return the paragraphs of a command's help, with its examples as code blocks."""
    paragraphs = inspect.cleandoc(command.help or "").split("\n\n")
    return [
        _code_block(text.removeprefix(VERBATIM)) if text.startswith(VERBATIM) else text
        for text in paragraphs
    ]


def _code_block(text: str) -> str:
    return f"```text\n{text}\n```"
