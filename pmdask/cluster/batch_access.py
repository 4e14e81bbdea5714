"""Who can reach a batch cluster: its TLS keys, the folder that holds them, and its web pages."""

import os
import shlex
import shutil
import stat
import tempfile
from pathlib import Path
from typing import Any

import dask
from distributed import Security

from pmdask.cluster.keys import ROLES, Keys, tls_is_wanted
from pmdask.cluster.local import NO_DASHBOARD
from pmdask.cluster.scratch import SCRATCH_OF_A_JOB, private_scratch
from pmdask.cluster.servers import STOP_WEB_PAGES, SchedulerWithoutPages
from pmdask.cluster.tls import IsolatingSecurity
from pmdask.errors import SetupError


class BatchAccess:
    """Makes the cluster of one file private. Closing it removes the throwaway keys."""

    def __init__(self, path: Path, kind: str) -> None:
        self._path, self._kind = path, kind
        self._folder: Path | None = None

    def restrict(self, keywords: dict[str, Any]) -> dict[str, Any]:
        """The keywords for dask-jobqueue, with TLS and without web pages, unless they say else."""
        keywords = dict(keywords)
        scheduler = dict(keywords.get("scheduler_options", {}))
        if not (scheduler.get("dashboard") or scheduler.get("dashboard_address")):
            keywords.setdefault("scheduler_cls", SchedulerWithoutPages)
        keywords["scheduler_options"] = {
            **NO_DASHBOARD,
            "local_directory": private_scratch(),
            **scheduler,
        }
        if not self._setting(keywords, "local_directory"):
            keywords["local_directory"] = SCRATCH_OF_A_JOB
        keywords["worker_extra_args"] = self._worker_arguments(keywords)
        choice = keywords.pop("security", True)
        if isinstance(choice, dict):
            return self._over_tls(keywords) | {"security": self._own_keys(choice)}
        if not choice or not tls_is_wanted() or _has_own_tls(keywords):
            return keywords
        return self._over_tls(keywords) | {"security": self._throwaway_keys(keywords)}

    def advice(self) -> str:
        """What to add when no worker arrives."""
        if self._folder is None:
            return ""
        return (
            f" The jobs read their TLS keys in {self._folder.parent}. If the nodes cannot see "
            f"that folder, name another as shared_temp_directory in {self._path}."
        )

    def close(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)

    def _setting(self, keywords: dict[str, Any], name: str) -> Any:
        """What dask-jobqueue would use: the file's value, or else that of Dask's configuration."""
        section = keywords.get("config_name", self._kind)
        return keywords.get(name, dask.config.get(f"jobqueue.{section}.{name}", None))

    def _worker_arguments(self, keywords: dict[str, Any]) -> list[str]:
        # `extra` is the old name.
        given = self._setting(keywords, "worker_extra_args") or self._setting(keywords, "extra")
        preloads = [STOP_WEB_PAGES]
        if not any("--preload" in str(word).replace("=", " ").split() for word in given or ()):
            # A preload on the command line hides those of Dask's configuration.
            preloads += dask.config.get("distributed.worker.preload")
        return [*(f"--preload {shlex.quote(preload)}" for preload in preloads), *(given or ())]

    def _over_tls(self, keywords: dict[str, Any]) -> dict[str, Any]:
        scheduler = dict(keywords["scheduler_options"])
        for protocol in (keywords.get("protocol"), scheduler.pop("protocol", None)):
            if protocol and _scheme(protocol) not in ("tcp", "tls"):
                raise SetupError(
                    f"The cluster file {self._path} has the protocol {protocol}, which pmdask "
                    "cannot protect with TLS. Remove it, or add `security = false`."
                )
        if contact := scheduler.get("contact_address"):
            scheduler["contact_address"] = f"tls://{contact.rpartition('://')[2]}"
        return keywords | {"protocol": "tls://", "scheduler_options": scheduler}

    def _own_keys(self, settings: dict[str, Any]) -> Security:
        named = {name.replace("-", "_"): value for name, value in settings.items()}
        security = IsolatingSecurity(**{"require_encryption": True, **named})
        for role in ROLES:
            # The key may be in the certificate's file.
            if not getattr(security, f"tls_{role}_key"):
                setattr(security, f"tls_{role}_key", getattr(security, f"tls_{role}_cert"))
        needed = [f"tls_{role}_{part}" for role in ROLES for part in ("cert", "key")]
        for name in ("tls_ca_file", *needed):
            file = getattr(security, name)
            # A worker's files need exist only on the nodes.
            if not file or not (name.startswith("tls_worker") or os.path.isfile(file)):
                raise SetupError(
                    f"In the cluster file {self._path}, {name} under security names no file. "
                    "Give its path, or remove the table to get throwaway keys."
                )
        return security

    def _throwaway_keys(self, keywords: dict[str, Any]) -> Security:
        """The jobs are told only where the keys are, as others may read a script or a command."""
        keys, given = Keys.new(), self._setting(keywords, "shared_temp_directory")
        parent = Path(os.path.expandvars(given)).expanduser() if given else _place_for_keys()
        try:
            self._folder = Path(tempfile.mkdtemp(prefix=".pmdask-keys-", dir=parent.absolute()))
            certificate, key = self._folder / "certificate.pem", self._folder / "key.pem"
            for file, text in ((certificate, keys.certificate), (key, keys.key)):
                file.touch(0o600)
                file.write_text(text)
            is_exposed = self._folder.stat().st_mode & 0o077
        except OSError as error:
            raise self._no_place(parent, str(error.strerror)) from None
        if is_exposed:
            raise self._no_place(parent, "its file system lets other users read them")
        files = {"tls_ca_file": certificate, "tls_worker_cert": certificate, "tls_worker_key": key}
        return keys.security(**{name: str(file) for name, file in files.items()})

    def _no_place(self, parent: Path, reason: str) -> SetupError:
        return SetupError(
            f"Cannot keep the cluster's TLS keys in {parent}: {reason}. Name a folder that every "
            f"node can see as shared_temp_directory in {self._path}."
        )


def _has_own_tls(keywords: dict[str, Any]) -> bool:
    """Whether the file asks for TLS, with keys that it or Dask's configuration provides."""
    scheduler = keywords["scheduler_options"]
    protocol = scheduler.get("protocol") or keywords.get("protocol") or ""
    has_keys = scheduler.get("security") or dask.config.get("distributed.comm.tls.scheduler.cert")
    return bool(has_keys) and _scheme(protocol) in ("tls", "wss")


def _scheme(protocol: str) -> str:
    return str(protocol).removesuffix("://")


def _place_for_keys() -> Path:
    """The working directory, where jobs run, unless others could swap the keys there for theirs."""
    here = Path.cwd()
    is_open = here.stat().st_mode & (stat.S_IWGRP | stat.S_IWOTH)
    return here if os.access(here, os.W_OK) and not is_open else Path.home()
