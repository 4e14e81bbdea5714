import gc
import os
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

# By default Python searches all that Dask and Numba hold for cycles so often that this takes a
# twentieth of the tests' time.
gc.set_threshold(50_000, 10, 10)

#: These only feed a dashboard. At Dask's own pace, an idle cluster takes a twentieth of a core.
_SELDOM = {
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
}


@pytest.fixture(scope="session")
def data():
    """The folder of real archives, which the repository does not ship."""
    folder = Path(os.environ.get("PMDASK_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"the real archives are not at {folder}; set PMDASK_DATA")
    return folder


@pytest.fixture(scope="session")
def client():
    """One cluster for all the tests of a process; starting one for each would take minutes."""
    import dask

    from pmdask.cluster.connection import connect
    from pmdask.cluster.options import ClusterOptions

    with ExitStack() as stack:
        with dask.config.set(_SELDOM):
            connected = stack.enter_context(connect(ClusterOptions(workers=2)))
        yield connected


@pytest.fixture(scope="session", autouse=True)
def _one_compilation_for_all(tmp_path_factory):
    if "PYTEST_XDIST_WORKER" not in os.environ:
        yield
        return
    from tests.compiling import taking_turns

    with taking_turns(tmp_path_factory.getbasetemp().parent):
        yield


@pytest.fixture
def cli(client, capsys):
    """Run a command in this process, and give its exit status, output and error text."""
    from pmdask.cli.main import main

    def call(*words):
        exit_status = main([str(word) for word in words])
        return exit_status, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def s3_options():
    """The storage options of an S3 server on loopback."""
    from moto import backends

    from tests.moto_server import moto_server

    # moto would look through its own folders for each request, while all others wait.
    services = tuple(backends.list_of_moto_modules())
    with patch.object(backends, "list_of_moto_modules", lambda: services), moto_server() as options:
        yield options
