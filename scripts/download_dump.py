"""The same as `streamsvd download`, under its older name.

python scripts/download_dump.py simplewiki --contact you@example.org
"""

import sys

import click

from streamsvd.cli import main as streamsvd


def main(argv: list[str] | None = None) -> None:
    arguments = ["download", *(sys.argv[1:] if argv is None else argv)]
    try:
        if code := streamsvd(arguments, "streamsvd", standalone_mode=False):
            sys.exit(code)
    except click.UsageError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.ClickException as error:
        sys.exit(f"Error: {error.format_message()}")


if __name__ == "__main__":
    main()
