"""Run a job across hosts over TLS, cut one worker off midway, and bring it back.

    unshare --net python cut.py scheduler|allocation NAME WORDS...

`scheduler` joins Dask's own scheduler and workers, and reads and writes S3. `allocation` starts
pmdask on each host as srun would, and writes to a shared folder. Both leave NAME.zarr here, and
what pmdask printed in NAME.log.
"""

import json
import logging
import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import s3fs
from hosts import SWITCH, Network
from moto.server import ThreadedMotoServer

from pmdask.cluster.keys import ROLES, Keys

GATE = str(Path(__file__).with_name("gate.py").absolute())
HOSTS = ("head", "steady", "flaky")


class Trial:
    def __init__(self, network: Network, name: str, words: list[str]) -> None:
        self.network, self.name, self.words = network, name, words
        self.folder, self.log = Path(f"{name}.gate").absolute(), Path(f"{name}.log")
        self.folder.mkdir()
        (self.folder / "events").touch()
        self.addresses = {host: network.add_host(host) for host in HOSTS}
        os.environ.update(
            GATE_FOLDER=str(self.folder),
            DASK_DISTRIBUTED__SCHEDULER__PRELOAD=str([GATE]),
            DASK_DISTRIBUTED__WORKER__PRELOAD=str([GATE]),
            # This is the least that Dask allows. Its default is 30 seconds.
            DASK_DISTRIBUTED__COMM__TIMEOUTS__TCP="11s",
        )

    def with_scheduler(self) -> None:
        store = self._serve_s3()
        self._give_keys()
        file = f"--scheduler-file={self.folder / 'scheduler.json'}"
        self._dask("head", "scheduler", file, f"--host=tls://{self.addresses['head']}")
        worker = ("worker", file, "--nthreads=1", "--no-nanny")
        self._dask("steady", *worker)
        flaky = self._dask("flaky", *worker)
        words = [word.replace("rain.zarr", "s3://climate/rain.zarr") for word in self.words]
        words = ["pmdask", *words, "s3://climate/out.zarr", file, "--worker-timeout=300"]
        self.command = self.network.start("head", words, self.log)

        def restart() -> None:
            # Dask's own worker ends once it has been dropped. Kubernetes would start it again.
            flaky.kill()
            self._dask("flaky", *worker)

        self._cut_and_bring_back(restart)
        _succeeds(self.command)
        store.get("climate/out.zarr", f"{self.name}.zarr", recursive=True)

    def with_allocation(self) -> None:
        words = ["pmdask", *self.words, f"{self.name}.zarr", "--interface=eth0"]
        step = {"SLURM_JOB_ID": self.name, "SLURM_STEP_NUM_TASKS": str(len(HOSTS))}
        ranks = [
            self.network.start(host, words, self.log, SLURM_PROCID=str(rank), **step)
            for rank, host in enumerate(HOSTS)
        ]
        self.command = ranks[0]
        # A rank comes back by itself.
        self._cut_and_bring_back(lambda: None)
        for rank in ranks:
            _succeeds(rank)

    def _cut_and_bring_back(self, restart: Callable[[], None]) -> None:
        """Each wait is also a check: it fails if the command ends first."""
        self._await("the steady worker", "joined", self._on("steady"))
        _, first, task = self._await("a task under way", "held", self._on("flaky"))
        self._await("a task done before the cut", "finished", lambda worker, _: worker == first)
        self.network.set_link("flaky", "down")
        (self.folder / "cut").touch()
        self._await("the scheduler dropping it", "dropped", lambda worker, _: worker == first)
        self.network.set_link("flaky", "up")
        restart()
        _, second, _ = self._await(
            "its return", "joined", lambda worker, _: worker != first and self._on("flaky")(worker)
        )
        self._await("a task done after its return", "finished", lambda worker, _: worker == second)
        (self.folder / "back").touch()
        self._await("the lost task being redone", "finished", lambda w, k: k == task and w != first)

    def _on(self, host: str) -> Callable[..., bool]:
        return lambda worker, *_: worker.startswith(f"tls://{self.addresses[host]}:")

    def _await(self, what: str, event: str, fits: Callable[[str, str], bool]) -> list[str]:
        deadline = time.monotonic() + 300
        while True:
            is_over = self.command.poll() is not None or time.monotonic() > deadline
            # The last line may be unfinished.
            *lines, _ = (self.folder / "events").read_text().split("\n")
            for found in map(json.loads, lines):
                if found[0] == event and fits(*found[1:]):
                    return found
            if is_over:
                sys.exit("\n".join([*lines, f"There was no sign of {what}."]))
            time.sleep(0.05)

    def _dask(self, host: str, *words: str) -> subprocess.Popen:
        words = ("dask", *words, "--no-dashboard", f"--preload={GATE}")
        return self.network.start(host, list(words), Path(f"{self.name}-{host}.log"))

    def _give_keys(self) -> None:
        keys, file = Keys.new(), self.folder / "keys.pem"
        file.touch(0o600)
        file.write_text(keys.certificate + keys.key)
        for setting in ("CA_FILE", *(f"{role.upper()}__CERT" for role in ROLES)):
            os.environ[f"DASK_DISTRIBUTED__COMM__TLS__{setting}"] = str(file)

    def _serve_s3(self) -> s3fs.S3FileSystem:
        logging.getLogger("werkzeug").setLevel(logging.ERROR)
        server = ThreadedMotoServer(SWITCH, 0, verbose=False)
        server.start()
        self.network.callback(server.stop)
        for name in [name for name in os.environ if name.startswith("AWS_")]:
            del os.environ[name]
        os.environ.update(
            AWS_ENDPOINT_URL="http://{}:{}".format(*server.get_host_and_port()),
            AWS_ACCESS_KEY_ID="dummy",
            AWS_SECRET_ACCESS_KEY="dummy",
            AWS_EC2_METADATA_DISABLED="true",
            no_proxy=SWITCH,
        )
        store = s3fs.S3FileSystem(use_listings_cache=False)
        store.mkdir("climate")
        store.put("rain.zarr", "climate/rain.zarr", recursive=True)
        return store


def _succeeds(process: subprocess.Popen) -> None:
    if status := process.wait(300):
        sys.exit(f"pmdask ended with status {status}.")


if __name__ == "__main__":
    kind, name, *words = sys.argv[1:]
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    with Network() as network:
        getattr(Trial(network, name, words), f"with_{kind}")()
