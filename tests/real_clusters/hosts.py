"""Hosts as network namespaces on one bridge. None of it touches the machine's own network."""

import os
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil

#: The address of the calling process, whose own namespace holds the bridge.
SWITCH = "10.77.0.1"


def _ip(words: str, enter: tuple[str, ...] = ()) -> None:
    subprocess.run([*enter, "ip", *words.split()], check=True)


class Network(ExitStack):
    """Closing it ends every process that it started, and so every host."""

    def __init__(self) -> None:
        super().__init__()
        if any(interface.isup for interface in psutil.net_if_stats().values()):
            raise RuntimeError("Run this in a new network namespace, with `unshare --net`.")
        for words in ("link set lo up", "link add bridge0 type bridge", "link set bridge0 up"):
            _ip(words)
        _ip(f"address add {SWITCH}/24 dev bridge0")
        self._entrances: dict[str, tuple[str, ...]] = {}

    def add_host(self, name: str) -> str:
        """Make a host with this name, and give the address of its eth0."""
        script = f"hostname {name} && echo && exec cat"
        holder = subprocess.Popen(
            ["unshare", "--net", "--uts", "sh", "-c", script],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
        )
        self.enter_context(holder)
        if not holder.stdout.readline():
            raise RuntimeError(f"The namespaces of {name} could not be made.")
        enter = ("nsenter", f"--target={holder.pid}", "--net", "--uts")
        self._entrances[name] = enter
        address = f"10.77.0.{len(self._entrances) + 1}"
        _ip(f"link add to-{name} type veth peer name eth0 netns {holder.pid}")
        _ip(f"link set to-{name} master bridge0 up")
        for words in ("link set lo up", f"address add {address}/24 dev eth0", "link set eth0 up"):
            _ip(words, enter)
        return address

    def start(self, host: str, words: list[str], log: Path, **variables: str) -> subprocess.Popen:
        with log.open("a") as output:
            process = subprocess.Popen(
                [*self._entrances[host], *words],
                env=os.environ | variables,
                stdout=output,
                stderr=output,
            )
        self.callback(process.wait)
        self.callback(process.kill)
        return process

    def set_link(self, host: str, state: str) -> None:
        """Pull the host's cable at the switch ("down"), or put it back ("up")."""
        _ip(f"link set to-{host} {state}")
