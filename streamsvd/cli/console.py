"""Terminal output and signals: error messages, log lines, tables and progress bars."""

import atexit
import errno
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING

import click

from streamsvd.runtime.bad_records import ChangedHeader, RecordError
from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.locations import hide_secrets
from streamsvd.runtime.files.pipe import StopRequested
from streamsvd.runtime.files.writing import printable_line

if TYPE_CHECKING:
    from streamsvd.runtime.workers import Progress

# The time between the log lines that show that a long command is still working.
HEARTBEAT_SECONDS = 60
_ARGUMENTS_KEY = "streamsvd.arguments"  # where a Click context holds the raw arguments

# What to advise for each error number from the operating system.
_OS_ERROR_REMEDIES = {
    errno.ENOSPC: "Free some space there (TMPDIR moves temporary files), and run it again.",
    errno.EDQUOT: "Free some space, then run the same command again.",
    errno.EFBIG: "Free some space, or raise the limit on file size, then run it again.",
    errno.EACCES: "Check its permissions, or choose another place.",
    errno.EROFS: "Choose a place that can be written.",
}


class BadUsage(click.ClickException):
    """An error that exits with Click's code for bad usage, but does not print the usage text."""

    exit_code = 2


class MainGroup(click.Group):
    """The top-level command. It prints the package's log, and shows each error as one line."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the commands in the order in which they were added, and not alphabetically."""
        return list(self.commands)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        ctx.meta[_ARGUMENTS_KEY] = tuple(args)
        return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> object:
        """Run the command. An error may quote any argument, so hide the secrets of URLs in it."""
        try:
            return self._invoke_with_plain_errors(ctx)
        except click.ClickException as error:
            message = hide_secrets(error.format_message(), ctx.meta[_ARGUMENTS_KEY])
            if message == error.format_message():
                raise
            error_class = (
                BadUsage if error.exit_code == BadUsage.exit_code else click.ClickException
            )
        raise error_class(message)  # Outside the handler, it has no link to the first error.

    def _invoke_with_plain_errors(self, ctx: click.Context) -> object:
        # Numba and SciPy make so many objects that collecting them slows the start and the exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        logger = logging.getLogger("streamsvd")
        handler = _StderrHandler()
        logger.setLevel(logging.INFO)
        logger.addHandler(handler)
        try:
            return super().invoke(ctx)
        except InputError as error:
            error_class = BadUsage if isinstance(error, SettingError) else click.ClickException
            message = str(error)
            is_skippable = isinstance(error, RecordError) and not isinstance(error, ChangedHeader)
            if is_skippable and self._can_skip_bad_rows(ctx):
                message += " To leave such records out, add --skip-bad-rows."
            raise error_class(printable_line(message)) from error
        except BrokenPipeError:  # Click handles this one itself.
            raise
        except OSError as error:
            prefix = f"{error.filename}: " if error.filename else ""
            remedy = _OS_ERROR_REMEDIES.get(error.errno or 0, "Check the path, and try again.")
            raise click.ClickException(f"{prefix}{error.strerror or error}. {remedy}") from error
        except MemoryError as error:
            raise click.ClickException(
                "Out of memory. Use smaller settings, or fewer workers."
            ) from error
        except (KeyboardInterrupt, StopRequested):
            click.echo("Interrupted. Run the same command again to resume.", err=True)
            raise click.exceptions.Exit(128 + signal.SIGINT) from None
        finally:
            logger.removeHandler(handler)

    def _can_skip_bad_rows(self, ctx: click.Context) -> bool:
        """Return whether the command that is running has the option `--skip-bad-rows`."""
        command = self.commands[ctx.invoked_subcommand or ""]
        return any(param.name == "skip_bad_rows" for param in command.params)


class _StderrHandler(logging.Handler):
    """Prints each log record as one line on standard error, after erasing any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        erase_line = "\r\x1b[K" if sys.stderr.isatty() else ""
        with suppress(OSError):  # Standard error may be a file on a full disk.
            click.echo(erase_line + printable_line(record.getMessage()), err=True)


def print_line(text: str = "") -> None:
    """Print one line, with control characters and those that cannot be encoded replaced."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(printable_line(text).encode(encoding, "replace").decode(encoding))


def format_count(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 row" or "5,000 rows"."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def print_table(rows: Sequence[Sequence[str]]) -> None:
    """Print a table with its first column aligned to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        print_line("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


@contextmanager
def progress_bar(heartbeat: bool = False) -> Iterator["Progress"]:
    """Yield a progress callback, which draws a bar if standard error is a terminal.

    With `heartbeat`, the latest step is also logged once a minute, on a terminal or not.
    """
    latest_step = "reading"
    finished = threading.Event()

    def log_heartbeats() -> None:
        while not finished.wait(HEARTBEAT_SECONDS):
            logging.getLogger(__name__).info("Still working. The latest step: %s.", latest_step)

    def report(done: int, total: int | None, note: str) -> None:
        nonlocal latest_step
        latest_step = f"{note}, at {done / total:.0%}" if total else f"{note}, at {done:,}"
        draw(done, total, note)

    if heartbeat:
        threading.Thread(target=log_heartbeats, daemon=True).start()
    try:
        with _terminal_bar() as draw:
            yield report
    finally:
        finished.set()


@contextmanager
def _terminal_bar() -> Iterator["Progress"]:
    """Yield a callback that draws a tqdm bar, or one that does nothing if there is no terminal.

    A new total, or a count that goes down, marks a new stage of the work and starts a new bar.
    """
    from streamsvd.runtime.workers import no_progress

    if not sys.stderr.isatty():
        yield no_progress
        return
    from tqdm import tqdm

    bar: tqdm | None = None

    def draw(done: int, total: int | None, note: str) -> None:
        nonlocal bar
        if bar is None or bar.total != total or done < bar.n:
            if bar is not None:
                bar.close()
            # Builds and downloads measure their progress in bytes.
            unit = "B" if note.endswith(("articles", ".bz2")) else ""
            is_large = total is None or total >= 10_000
            bar = tqdm(total=total, initial=done, unit=unit, unit_scale=is_large, leave=False)
        bar.set_description_str(note, refresh=False)
        bar.update(done - bar.n)

    try:
        yield draw
    finally:
        if bar is not None:
            bar.close()


@contextmanager
def exit_on_broken_pipe() -> Iterator[None]:
    """Exit quietly with code 0 if the reader of standard output closes it, as `head` does."""
    try:
        yield
    except BrokenPipeError:
        # Python flushes standard output at exit, which would raise again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise click.exceptions.Exit(0) from None


@contextmanager
def catch_signals(on_signal: Callable[[], None], caught_signals: list[int]) -> Iterator[None]:
    """At the first SIGINT or SIGTERM, append its number to `caught_signals` and call `on_signal`.

    A second signal has its usual effect.
    """

    def restore_handlers() -> None:
        for number, handler in previous_handlers.items():
            signal.signal(number, handler)

    def handle(number: int, _frame: object) -> None:
        caught_signals.append(number)
        restore_handlers()
        on_signal()

    previous_handlers = {
        number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        restore_handlers()
