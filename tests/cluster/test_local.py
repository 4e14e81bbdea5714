"""The clusters that pmdask starts on this machine."""

import json
import logging
import os
import sys
from datetime import UTC, datetime, timedelta
from functools import partial
from pathlib import Path

import dask
import numpy as np
import pytest
from cryptography import x509
from distributed import SpecCluster

import pmdask
from pmdask.cluster.keys import Keys
from pmdask.cluster.local import LOOPBACK, local_cluster
from pmdask.cluster.options import ClusterOptions
from pmdask.errors import SetupError
from tests.cluster.strangers import admitted, answers, context_of, family, listening
from tests.kills.processes import finish, start_command
from tests.synthetic import rain, store

NOTE_PORTS = """
import json, psutil, sys
def note(event, arguments):
    if event == "os.rename" and "scan-" in str(arguments[1]):
        sockets = psutil.Process().net_connections()
        print(json.dumps([s.laddr for s in sockets if s.status == psutil.CONN_LISTEN]), flush=True)
sys.addaudithook(note)
"""


def test_a_job_on_threads_listens_on_no_port(tmp_path):
    source, said = store(rain(), tmp_path / "rain.zarr"), tmp_path / "said"
    words = ["run", source, tmp_path / "out.zarr", "--quiet", "--workers=1"]
    assert finish(start_command(words, said, partial(exec, NOTE_PORTS, {}))) == 0
    while_scanning = [json.loads(line) for line in said.read_text().splitlines()]
    assert while_scanning
    assert not any(while_scanning)


@pytest.mark.filterwarnings("ignore::pmdask.PmdaskWarning")
def test_threads_leave_the_callers_values_alone(client, tmp_path):
    data = rain()
    data[5] = -9999
    before = data.values.copy()
    for name, source in {"whole": data, "chunked": data.chunk(time=1000)}.items():
        pmdask.run(source, tmp_path / f"{name}.zarr", minima=True)
    np.testing.assert_array_equal(data.values, before)


def test_what_dask_logs_as_a_cluster_ends_is_not_shown(monkeypatch, capsys):
    logger, close = logging.getLogger("distributed"), SpecCluster.close
    monkeypatch.setattr(logger, "handlers", [logging.StreamHandler(sys.stderr)])

    def close_and_log(cluster, *arguments):
        close(cluster, *arguments)
        logger.warning("Batched Comm Closed")

    monkeypatch.setattr(SpecCluster, "close", close_and_log)
    with local_cluster(ClusterOptions(workers=1), processes=False):
        pass
    logger.warning("The caller's own cluster")
    assert capsys.readouterr().err == "The caller's own cluster\n"


@pytest.mark.parametrize(("switch", "let_in"), [("", []), ("off", ["plain"])])
def test_processes_turn_strangers_away_unless_tls_is_off(monkeypatch, switch, let_in):
    monkeypatch.setenv("PMDASK_TLS", switch)
    before = listening(*family())
    with local_cluster(ClusterOptions(workers=1), processes=True) as client:
        # The scheduler, the nanny and the worker; and no web server.
        ports = listening(*family()) - before
        assert [host for host, _ in ports] == [LOOPBACK] * 3
        assert [admitted(port) for port in ports] == [let_in] * 3
        assert all(answers(port, context_of(client.security)) for port in ports)
        assert client.submit(abs, -1).result() == 1
        assert "PRIVATE KEY" not in str([(p.cmdline(), p.environ()) for p in family()])


def test_a_misspelt_switch_does_not_turn_tls_off(monkeypatch):
    monkeypatch.setenv("PMDASK_TLS", "of")
    with (
        pytest.raises(SetupError, match="PMDASK_TLS cannot be 'of'"),
        local_cluster(ClusterOptions(workers=1), processes=True),
    ):
        pass


def test_keys_hold_for_a_slow_clock_and_a_long_job():
    keys, now = Keys.new(), datetime.now(UTC)
    certificate = x509.load_pem_x509_certificate(keys.certificate.encode())
    assert certificate.not_valid_before_utc < now - timedelta(days=1)
    assert certificate.not_valid_after_utc > now + timedelta(days=400)
    assert "PRIVATE" not in repr(keys)


@pytest.mark.parametrize("is_taken", [False, True])
def test_dask_imports_from_no_folder_that_others_can_write(tmp_path, is_taken):
    (tmp_path / "dask-scratch-space").mkdir(0o777)
    if is_taken:
        (planted := tmp_path / f"pmdask-scratch-{os.getuid()}").mkdir()
        planted.chmod(0o777)
    with (
        dask.config.set({"temporary-directory": str(tmp_path)}),
        local_cluster(ClusterOptions(workers=1), processes=False),
    ):
        folders = [Path(entry) for entry in sys.path if entry.startswith(str(tmp_path))]
        assert folders
        for folder in folders:
            outermost = tmp_path / folder.relative_to(tmp_path).parts[0]
            assert outermost.stat().st_mode & 0o777 == 0o700


def test_a_memory_limit_in_which_no_worker_starts_is_refused_at_once():
    with (
        pytest.raises(SetupError, match="No worker can start in 1MB"),
        local_cluster(ClusterOptions(memory_limit="1MB"), processes=True),
    ):
        pass
