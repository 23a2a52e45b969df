"""Download a Wikimedia dump. This script is an alias of `streamsvd download`.

python scripts/download_dump.py simplewiki --contact you@example.org
"""

import sys

import click

from streamsvd.cli import main as streamsvd


def main(argv: list[str] | None = None) -> None:
    """Run the command with `argv`, or the process's arguments. Raise `SystemExit` if it fails."""
    if argv is None:
        argv = sys.argv[1:]
    try:
        exit_code = streamsvd(["download", *argv], "streamsvd", standalone_mode=False)
        if exit_code:
            sys.exit(exit_code)
    except click.UsageError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        sys.exit(f"Error: {error.format_message()}")


if __name__ == "__main__":
    main()
