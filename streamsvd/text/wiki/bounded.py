"""Run the reference wikitext parser within limits of time and memory.

mwparserfromhell backtracks over unclosed markup, in C code that cannot be interrupted. So a page
whose markup is nested too deeply is rejected first, by a count that is the same on every machine.
Other pages are parsed in a child process, which exits if it exceeds a limit.
"""

import faulthandler
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

MAX_PARSE_SECONDS = 30.0  # for one page
MAX_PARSER_BYTES = 2 << 30  # the address space of the child process
MAX_NESTING_DEPTH = 40  # constructs of one kind that are open at once

_CLOSING_DELIMITERS = {"{{": "}}", "[[": "]]", "{|": "|}", "<!--": "-->", "<ref>": "</ref>"}
_MARKUP_DELIMITER = re.compile(
    r"\{\{|\}\}|\[\[|\]\]|\{\||\|\}(?!\})|<!--|-->|<ref(?: [^<>/]*)?>|</ref>"
)


def is_nested_too_deeply(wikitext: str) -> bool:
    """Return whether more than `MAX_NESTING_DEPTH` constructs of one kind are ever open at once."""
    depths = dict.fromkeys(_CLOSING_DELIMITERS.values(), 0)  # by closing delimiter
    for match in _MARKUP_DELIMITER.finditer(wikitext):
        delimiter = match[0]
        if delimiter in depths:
            depths[delimiter] = max(0, depths[delimiter] - 1)
        else:
            # The only opening delimiter that is not in the table is a <ref> with attributes.
            closing = _CLOSING_DELIMITERS.get(delimiter, "</ref>")
            depths[closing] += 1
            if depths[closing] > MAX_NESTING_DEPTH:
                return True
    return False


class BoundedParser:
    """The reference parser in a child process, which is started on demand and must be closed.

    `prefixes` are those of the links to drop, and `seconds` is the time limit for one page.
    """

    def __init__(self, prefixes: frozenset[str], seconds: float = MAX_PARSE_SECONDS) -> None:
        self._settings_json = json.dumps([sorted(prefixes), seconds])
        self._child: subprocess.Popen[str] | None = None

    def plain_text(self, wikitext: str) -> str | None:
        """Return the visible text of a page, or None if parsing it exceeds a limit."""
        if is_nested_too_deeply(wikitext):
            return None
        if self._child is None:
            self._start_child()
        if reply := self._request(json.dumps(wikitext)):
            return str(json.loads(reply))
        self.close()  # The child has exited. The next page starts a new one.
        return None

    def close(self) -> None:
        """Stop the child process, if there is one."""
        if self._child is not None:
            with suppress(BrokenPipeError), self._child:
                self._child.kill()
            self._child = None

    def _start_child(self) -> None:
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
            encoding="ascii",
        )
        if not self._request(self._settings_json):
            raise RuntimeError("The mwparserfromhell process did not start.")

    def _request(self, line: str) -> str:
        """Send one line to the child, and return its reply, or "" if the child has exited."""
        assert self._child and self._child.stdin and self._child.stdout
        with suppress(BrokenPipeError):
            self._child.stdin.write(line + "\n")
            self._child.stdin.flush()
        reply = self._child.stdout.readline()
        return reply if reply.endswith("\n") else ""


def _serve() -> None:
    """Run the child process, which replies to each line of JSON until its input is closed.

    The first line has the settings. Each later line has a page's wikitext, and gets its plain text.
    """
    from streamsvd.text.wiki.reference import plain_text

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(ImportError, ValueError, OSError):  # Only Linux enforces the memory limit.
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MAX_PARSER_BYTES, MAX_PARSER_BYTES))

    prefixes, seconds = json.loads(sys.stdin.readline())
    reply = "ready"
    while True:
        sys.stdout.write(json.dumps(reply) + "\n")
        sys.stdout.flush()
        line = sys.stdin.readline()
        if not line:
            return
        # faulthandler's watchdog thread needs no GIL, so it can end a process that is stuck in C.
        faulthandler.dump_traceback_later(seconds, exit=True)
        reply = plain_text(json.loads(line), frozenset(prefixes))
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve()
