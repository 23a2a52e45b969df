"""Run the reference parser within limits of time and memory.

mwparserfromhell backtracks over unclosed markup in C code that nothing can interrupt. Pages that
are plainly beyond it are turned away by a count, which is the same on every machine. The rest are
parsed in a child process that ends itself when it passes a limit.
"""

import faulthandler
import json
import os
import re
import signal
import subprocess
import sys
from contextlib import suppress

SECONDS_LIMIT = 30.0
MEMORY_LIMIT = 2 << 30
DEPTH_LIMIT = 40

_PAIRS = {"{{": "}}", "[[": "]]", "{|": "|}", "<!--": "-->", "<ref>": "</ref>"}
_MARKS = re.compile(r"\{\{|\}\}|\[\[|\]\]|\{\||\|\}(?!\})|<!--|-->|<ref(?: [^<>/]*)?>|</ref>")


def too_tangled(wikitext: str) -> bool:
    """Whether more than `DEPTH_LIMIT` of one kind of markup are ever open at once."""
    depths = dict.fromkeys(_PAIRS.values(), 0)
    for match in _MARKS.finditer(wikitext):
        mark = match[0]
        if mark in depths:
            depths[mark] = max(0, depths[mark] - 1)
        else:
            closer = _PAIRS.get(mark, "</ref>")
            depths[closer] += 1
            if depths[closer] > DEPTH_LIMIT:
                return True
    return False


class BoundedReference:
    def __init__(self, prefixes: frozenset[str], seconds: float = SECONDS_LIMIT) -> None:
        self._settings = json.dumps([sorted(prefixes), seconds])
        self._child: subprocess.Popen[str] | None = None

    def plain_text(self, wikitext: str) -> str | None:
        """The visible text, or None if the page is beyond the limits."""
        if too_tangled(wikitext):
            return None
        if self._child is None:
            self._child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
                encoding="ascii",
            )
            if not self._ask(self._settings):
                raise RuntimeError("The mwparserfromhell process did not start.")
        if answer := self._ask(json.dumps(wikitext)):
            return str(json.loads(answer))
        self.close()
        return None

    def close(self) -> None:
        if self._child is not None:
            with suppress(BrokenPipeError), self._child:
                self._child.kill()
            self._child = None

    def _ask(self, line: str) -> str:
        """The child's answer, which is empty if it has died."""
        assert self._child and self._child.stdin and self._child.stdout
        with suppress(BrokenPipeError):
            self._child.stdin.write(line + "\n")
            self._child.stdin.flush()
        answer = self._child.stdout.readline()
        return answer if answer.endswith("\n") else ""


def _serve() -> None:
    """Answer each line of JSON wikitext with a line of JSON text, until the parent is gone."""
    from streamsvd.text.wiki.reference import plain_text

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(ImportError, ValueError, OSError):  # Only Linux enforces this.
        import resource

        resource.setrlimit(resource.RLIMIT_AS, (MEMORY_LIMIT, MEMORY_LIMIT))
    prefixes, seconds = json.loads(sys.stdin.readline())
    answer = "ready"
    while True:
        sys.stdout.write(json.dumps(answer) + "\n")
        sys.stdout.flush()
        if not (line := sys.stdin.readline()):
            return
        faulthandler.dump_traceback_later(seconds, exit=True)
        answer = plain_text(json.loads(line), frozenset(prefixes))
        faulthandler.cancel_dump_traceback_later()


if __name__ == "__main__":
    _serve()
