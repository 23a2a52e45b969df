import json
import os
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):  # The tests run side by side.
    os.environ.setdefault(variable, "1")

import pytest  # noqa: E402
from click.testing import CliRunner  # noqa: E402
from hypothesis import HealthCheck, settings  # noqa: E402

import servers  # noqa: E402
from streamsvd.cli import main  # noqa: E402
from streamsvd.runtime.jit import always_compile  # noqa: E402
from streamsvd.runtime.threads import limit_blas_threads  # noqa: E402
from support import contents, dump, page, prose, wait_until  # noqa: E402

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
servers.isolate_environment()
always_compile()  # The plain twins have their own tests, and run in the commands' processes.


QUICK_CASES = 2


def pytest_addoption(parser):
    parser.addoption("--quick", action="store_true", help="A sample that takes under a minute.")


def pytest_collection_modifyitems(config, items):
    """The quick sample has no slow test, and a few evenly spaced cases of each other one."""
    if config.getoption("--quick"):
        cases = defaultdict(list)
        for item in items:
            if not item.get_closest_marker("slow"):
                cases[item.nodeid.partition("[")[0]].append(item)
        items[:] = [it for some in cases.values() for it in some[:: -(-len(some) // QUICK_CASES)]]


@pytest.fixture(autouse=True, scope="session")
def _one_thread():
    """A plug-in of pytest may have loaded BLAS before the variables above were set."""
    with limit_blas_threads(1):
        yield


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli():
    """Run a command in this process, check any exit code, and return what it printed."""

    def run(*arguments, code=0):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert code in (None, result.exit_code), result.output
        return result.output

    return run


@pytest.fixture(scope="session")
def long_dump(tmp_path_factory):
    """A dump that takes long enough to be killed part-way, and the contents of its corpus."""
    folder = tmp_path_factory.mktemp("long")
    texts = prose(400, words=1500)
    (path := folder / "long.xml").write_text(
        dump(page(i + 1, f"Page {i}", texts[i % 400]) for i in range(9000)), "utf-8"
    )
    assert (
        CliRunner()
        .invoke(main, ["build-bow", str(path), "--out", str(folder / "bow"), "--workers", "1"])
        .exit_code
        == 0
    )
    return path, contents(folder / "bow")


@pytest.fixture
def web(monkeypatch):
    """The HTTP server, with no faults and an empty log. Retries do not wait."""
    monkeypatch.setattr("streamsvd.runtime.remote.requests.RETRY_DELAYS", (0, 0, 0))
    server = servers.web_server()
    server.reset()
    yield server
    server.reset()


@pytest.fixture
def s3(monkeypatch):
    """The S3 server. Retries do not wait."""
    monkeypatch.setattr("streamsvd.runtime.remote.requests.RETRY_DELAYS", (0, 0, 0))
    return servers.s3_server()


LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]


@pytest.fixture
def cluster(tmp_path):
    """The scheduler's address, and the workers, which run in another folder than the commands."""
    from distributed import Client

    home, scheduler_file = tmp_path / "cluster", tmp_path / "cluster" / "scheduler.json"
    home.mkdir()
    with ExitStack() as stack:

        def dask(*arguments):
            command = [
                sys.executable,
                "-m",
                "dask",
                *arguments,
                "--scheduler-file",
                scheduler_file,
                *LOOPBACK,
            ]
            process = stack.enter_context(
                subprocess.Popen(command, cwd=home, stderr=subprocess.DEVNULL)
            )
            stack.callback(process.kill)
            return process

        dask("scheduler", "--port", "0")
        workers = [dask("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)]
        wait_until(lambda: scheduler_file.exists() and scheduler_file.read_text().endswith("}"))
        address = json.loads(scheduler_file.read_text())["address"]
        with Client(address, timeout=10, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, workers, client
