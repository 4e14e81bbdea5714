"""Throwaway TLS keys, without which nobody can join a cluster that pmdask starts."""

import os
import ssl
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Self

from distributed import Security

from pmdask.cluster.tls import IsolatingSecurity
from pmdask.errors import SetupError

#: Set this to "off" for clusters without TLS.
TLS_SWITCH = "PMDASK_TLS"
ROLES = ("client", "scheduler", "worker")
#: A node whose clock is behind must not find that the certificate is not yet valid.
_CLOCK_SKEW = timedelta(days=7)
#: The keys are worthless once their cluster has gone, so they need not expire during any job.
_LIFETIME = timedelta(days=3650)


def tls_is_wanted() -> bool:
    choice = os.environ.get(TLS_SWITCH, "").strip().lower() or "on"
    if choice not in ("on", "off"):
        raise SetupError(f"{TLS_SWITCH} cannot be {os.environ[TLS_SWITCH]!r}. Give on or off.")
    return choice == "on"


@dataclass(frozen=True)
class Keys:
    """A key and its self-signed certificate as PEM text, which all parts of one cluster share."""

    certificate: str
    key: str = field(repr=False)

    @classmethod
    def new(cls) -> Self:
        """Unlike `Security.temporary`, this allows for clock skew, and avoids slow RSA keys."""
        # A cluster of threads needs no keys, and is spared this import.
        from cryptography import x509
        from cryptography.hazmat.primitives import hashes, serialization
        from cryptography.hazmat.primitives.asymmetric import ec

        key, now = ec.generate_private_key(ec.SECP256R1()), datetime.now(UTC)
        name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "pmdask")])
        certificate = x509.CertificateBuilder(
            issuer_name=name,
            subject_name=name,
            public_key=key.public_key(),
            serial_number=x509.random_serial_number(),
            not_valid_before=now - _CLOCK_SKEW,
            not_valid_after=now + _LIFETIME,
        ).sign(key, hashes.SHA256())
        pem = serialization.Encoding.PEM
        secret = key.private_bytes(
            pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
        )
        return cls(certificate.public_bytes(pem).decode(), secret.decode())

    def security(self, **files: str) -> Security:
        """The keys as Dask takes them, where `files` stand in for some of the texts."""
        texts = {"tls_ca_file": self.certificate}
        for role in ROLES:
            texts |= {f"tls_{role}_cert": self.certificate, f"tls_{role}_key": self.key}
        # Every setting is given, so that none comes from Dask's settings for other clusters.
        return IsolatingSecurity(
            require_encryption=True,
            tls_ciphers=None,
            tls_min_version=ssl.TLSVersion.TLSv1_3,
            tls_max_version=None,
            **texts | files,
        )
