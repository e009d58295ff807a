"""Temporary TLS keys. Whoever can talk to a Dask scheduler can run code as its owner, so every party must hold them."""

import datetime
import os
from pathlib import Path

from distributed.security import Security

CERTIFICATE = "certificate.pem"
KEY = "key.pem"


def write_keys(folder: Path) -> None:
    """Put a fresh key and its self-signed certificate in `folder`, readable by their owner alone."""
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization
    from cryptography.hazmat.primitives.asymmetric import ec

    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "amis-dist")])
    now = datetime.datetime.now(datetime.UTC)
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number())
        # Dask's own temporary certificate starts this very second, so a node whose clock is behind refuses it.
        .not_valid_before(now - datetime.timedelta(days=1))
        .not_valid_after(now + datetime.timedelta(days=3650))
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    contents = {
        KEY: key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()),
        CERTIFICATE: certificate.public_bytes(pem),
    }
    for file_name, content in contents.items():
        with os.fdopen(os.open(folder / file_name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(content)


def read_keys(folder: Path) -> Security:
    """The settings with which a scheduler, a worker or a client uses the keys in `folder`."""
    certificate, key = str(folder / CERTIFICATE), str(folder / KEY)
    roles = ("scheduler", "worker", "client")
    return Security(
        require_encryption=True,
        tls_ca_file=certificate,
        **{f"tls_{role}_cert": certificate for role in roles},
        **{f"tls_{role}_key": key for role in roles},
    )
