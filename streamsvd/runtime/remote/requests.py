"""Make requests with the right client, several at a time, and retry them with backoff.

The libraries quote URLs in their exceptions. So none of those leaves this module, even as the cause
or the context of another.
"""

import logging
import os
import random
import threading
from collections.abc import Callable, Sequence
from functools import partial
from multiprocessing.pool import ThreadPool
from typing import TypeVar

from streamsvd.runtime.errors import InputError
from streamsvd.runtime.files.locations import Url
from streamsvd.runtime.files.pipe import StopRequested
from streamsvd.runtime.remote.client import (
    Client,
    NoRanges,
    RemoteError,
    TransientError,
    Unreachable,
    translate_builtin,
)
from streamsvd.runtime.remote.remedies import no_ranges_error
from streamsvd.runtime.remote.waiting import call_unless_stopped, sleep_unless_stopped

log = logging.getLogger(__name__)

Item = TypeVar("Item")
Result = TypeVar("Result")

# The seconds to wait before each retry, about a minute in all. Jitter takes up to a quarter off.
RETRY_DELAYS: Sequence[float] = (0.5, 1, 2, 4, 8, 16, 32)
# A server that has never answered is probably misnamed, so it gets only this many retries.
FIRST_CONTACT_RETRIES = 1
MAX_RETRY_AFTER_SECONDS = 60  # the longest wait that a server can ask for
CONCURRENT_REQUESTS = 8

_S3_SCHEMES = ("s3", "s3a")

# A client's event loop does not survive a fork, so the keys have the process id. A child must keep
# its parent's clients, because closing them would disturb the sockets that the two share.
_clients: dict[tuple[int, str], Client] = {}
_client_locks: dict[int, threading.Lock] = {}
_answered: set[str] = set()  # the servers that have answered a request


def request(url: Url, attempt: Callable[[Client], Result]) -> Result:
    """Return `attempt(client)` for the client of a URL, after retrying any transient failures.

    Raise `RemoteError` if it fails for good.
    """
    retries = 0
    while True:
        client = None
        failure: InputError | TransientError
        try:
            client = client_for(url)
            result = call_unless_stopped(partial(attempt, client))
        except (InputError, TransientError) as error:
            failure = error
        except NoRanges:
            failure = no_ranges_error(client_for(url), url)
        except (MemoryError, StopRequested):
            raise
        except Exception as error:
            failure = client.translate(error, url) if client else _setup_error(error, url)
        else:
            _answered.add(_server(url))
            return result

        if isinstance(failure, TransientError):
            is_first_contact = isinstance(failure, Unreachable) and _server(url) not in _answered
            if retries < (FIRST_CONTACT_RETRIES if is_first_contact else len(RETRY_DELAYS)):
                _wait_to_retry(url, failure, retries)
                retries += 1
                continue
            failure = RemoteError(
                f"{url}: {failure}, in {retries + 1} attempts. Check the URL and the network, and "
                "run the same command again."
            )
        failure.__cause__ = failure.__context__ = None
        raise failure


def map_concurrently(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Return `function(item)` for each item, with several calls in progress at a time.

    The threads are daemons, so an error or Ctrl-C does not wait for the other calls' retries.
    """
    if len(items) < 2:
        return [function(item) for item in items]
    with ThreadPool(min(CONCURRENT_REQUESTS, len(items))) as pool:
        return list(pool.imap(function, items))


def forget_client(url: Url) -> None:
    """Discard this process's client for a URL, so that the next one reads the environment again."""
    _clients.pop((os.getpid(), _server(url)), None)


def _wait_to_retry(url: Url, failure: TransientError, retries: int) -> None:
    if retries:  # One failure is routine, and not worth a line.
        log.warning("Warning: %s: %s. Retrying.", url, failure)
    delay = RETRY_DELAYS[retries] * random.SystemRandom().uniform(0.75, 1)
    sleep_unless_stopped(max(delay, min(failure.retry_after, MAX_RETRY_AFTER_SECONDS)))


def _server(url: Url) -> str:
    """Return a URL up to the end of its host or bucket, with any credentials."""
    return f"{url.scheme}://{url.userinfo}@{url.place.partition('/')[0]}"


def client_for(url: Url) -> Client:
    """Return this process's client for a URL's server, and create it if there is none."""
    key = (os.getpid(), _server(url))
    with _client_locks.setdefault(os.getpid(), threading.Lock()):
        if (client := _clients.get(key)) is None:
            client = _clients[key] = _new_client(url)
        return client


def _new_client(url: Url) -> Client:
    if url.is_http:
        from streamsvd.runtime.remote.http import HttpClient

        return HttpClient()
    if url.scheme in _S3_SCHEMES:
        from streamsvd.runtime.remote.s3 import S3Client

        return S3Client()
    import fsspec

    from streamsvd.runtime.remote.generic import GenericClient

    if url.scheme not in {*fsspec.available_protocols(), *fsspec.registry}:
        raise RemoteError(f"{url}: fsspec has no protocol {url.scheme!r}. Check the URL.")
    return GenericClient(url)


def _setup_error(error: Exception, url: Url) -> RemoteError | TransientError:
    """Return the error for a client that could not be created, such as for a missing package."""
    if not isinstance(error, ImportError):
        return translate_builtin(error, url)
    if url.scheme in _S3_SCHEMES:
        requirement = "s3fs"
    elif url.is_http or error.name == "fsspec":
        requirement = "fsspec aiohttp"
    else:  # fsspec's message names the package.
        return RemoteError(f"{url} needs a package that is not installed. {error}")
    return RemoteError(f"{url} needs a package that is not installed: pip install {requirement}")
