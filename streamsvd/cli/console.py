"""Errors, notices, progress and tables on the terminal."""

import atexit
import errno
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import click

from streamsvd.runtime.errors import InputError, SettingError
from streamsvd.runtime.files.pipe import Stopped
from streamsvd.runtime.files.writing import one_line

if TYPE_CHECKING:
    from streamsvd.runtime.workers import Progress

QUIET_SECONDS = 60

_REMEDIES = {
    errno.ENOSPC: "Free some space there (TMPDIR moves temporary files), and run it again.",
    errno.EDQUOT: "Free some space, then run the same command again.",
    errno.EFBIG: "Free some space, or raise the limit on file size, then run it again.",
    errno.EACCES: "Check its permissions, or choose another place.",
    errno.EROFS: "Choose a place that can be written.",
}


class BadUsage(click.ClickException):
    exit_code = 2


class Commands(click.Group):
    """Shows the package's notices, and turns each foreseeable fault into one message."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        # Numba and SciPy make so many objects that collecting them slows the start and the exit.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
        logger, notices = logging.getLogger("streamsvd"), _Notices()
        logger.setLevel(logging.INFO)
        logger.addHandler(notices)
        try:
            return super().invoke(ctx)
        except InputError as error:
            kind = BadUsage if isinstance(error, SettingError) else click.ClickException
            raise kind(one_line(str(error))) from error
        except BrokenPipeError:
            raise
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            remedy = _REMEDIES.get(error.errno or 0, "Check the path, and try again.")
            raise click.ClickException(f"{place}{error.strerror or error}. {remedy}") from error
        except MemoryError as error:
            raise click.ClickException(
                "Memory ran out. Use smaller settings, or fewer workers."
            ) from error
        except (KeyboardInterrupt, Stopped):
            click.echo("Interrupted. Run the same command again to carry on.", err=True)
            raise click.exceptions.Exit(128 + signal.SIGINT) from None
        finally:
            logger.removeHandler(notices)


class _Notices(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        clear_line = "\r\x1b[K" if sys.stderr.isatty() else ""
        click.echo(clear_line + one_line(record.getMessage()), err=True)


def say(text: str = "") -> None:
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(one_line(text).encode(encoding, "replace").decode(encoding))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def say_table(rows: Sequence[Sequence[str]]) -> None:
    """The first column to the left, and the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for first, *rest in rows:
        say("  ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]))


@contextmanager
def progress_bar(reminding: bool = False) -> Iterator["Progress"]:
    """A bar on standard error if that is a terminal. `reminding` adds a line each minute."""
    latest, done = "reading", threading.Event()

    def remind() -> None:
        while not done.wait(QUIET_SECONDS):
            logging.getLogger(__name__).info("Still working. The latest step: %s.", latest)

    def report(count: int, total: int | None, note: str) -> None:
        nonlocal latest
        latest = f"{note}, at {count / total:.0%}" if total else f"{note}, at {count:,}"
        show(count, total, note)

    if reminding:
        threading.Thread(target=remind, daemon=True).start()
    try:
        with _bar() as show:
            yield report
    finally:
        done.set()


@contextmanager
def _bar() -> Iterator["Progress"]:
    """It starts anew with each kind of work."""
    from streamsvd.runtime.workers import silent

    if not sys.stderr.isatty():
        yield silent
        return
    from tqdm import tqdm

    bars: list[Any] = []

    def show(done: int, total: int | None, note: str) -> None:
        if not bars or bars[-1].total != total or done < bars[-1].n:
            for bar in bars:
                bar.close()
            unit = "B" if note.endswith(("articles", ".bz2")) else ""
            large = total is None or total >= 10_000
            bars[:] = [tqdm(total=total, initial=done, unit=unit, unit_scale=large, leave=False)]
        bars[-1].set_description_str(note, refresh=False)
        bars[-1].update(done - bars[-1].n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()


@contextmanager
def ending_with_the_reader() -> Iterator[None]:
    """If whatever reads standard output has had enough, that is a quiet success."""
    try:
        yield
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # Python flushes it at exit.
        raise click.exceptions.Exit(0) from None


@contextmanager
def catching_signals(on_signal: Callable[[], None], caught: list[int]) -> Iterator[None]:
    """Call `on_signal` at the first SIGINT or SIGTERM, and list it. A second one acts as usual."""

    def restore() -> None:
        for number, handler in usual.items():
            signal.signal(number, handler)

    def handle(number: int, _: object) -> None:
        caught.append(number)
        restore()
        on_signal()

    usual = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        restore()
