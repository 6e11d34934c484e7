"""A deployment's keys: python make_keys.py FOLDER NODES [HOST...]

HOST are further names or addresses of the SuperLink. The authority's own key signs one
certificate and is never stored, so nobody can make another.
"""

import ipaddress
import sys
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import (
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
)

Key = ec.EllipticCurvePrivateKey


def _certificate(key: Key, authority: Key, hosts: list[str]) -> bytes:
    """The authority's own certificate if there are no hosts, and otherwise the server's."""
    now, issuer = datetime.now(UTC), x509.Name.from_rfc4514_string("CN=airfl authority")
    builder = x509.CertificateBuilder(
        issuer_name=issuer,
        subject_name=x509.Name.from_rfc4514_string("CN=superlink") if hosts else issuer,
        public_key=key.public_key(),
        serial_number=x509.random_serial_number(),
        not_valid_before=now - timedelta(days=1),
        not_valid_after=now + timedelta(days=365),
    )
    uses = (True, False, False, False, False, not hosts, False, False, False)
    extensions: list[tuple[x509.ExtensionType, bool]] = [
        (x509.BasicConstraints(ca=not hosts, path_length=None), True),
        (x509.KeyUsage(*uses), True),
        (x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(authority.public_key()), False),
    ]
    if hosts:
        extensions.append((x509.SubjectAlternativeName(map(_host, hosts)), False))
    for extension, critical in extensions:
        builder = builder.add_extension(extension, critical)
    return builder.sign(authority, hashes.SHA384()).public_bytes(Encoding.PEM)


def _host(name: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(name))
    except ValueError:
        return x509.DNSName(name)


def make_keys(folder: Path, nodes: int, hosts: list[str]) -> None:
    """Write public/ for everyone, and superlink/ and nodes/ for their owner's eyes alone."""
    authority, server, *others = (ec.generate_private_key(ec.SECP384R1()) for _ in range(nodes + 2))
    names = ["superlink", "localhost", "127.0.0.1", *hosts]
    files = {
        "public/ca.pem": _certificate(authority, authority, []),
        "superlink/server.pem": _certificate(server, authority, names),
        "superlink/server.key": server.private_bytes(
            Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()
        ),
    }
    for index, key in enumerate(others):
        public = key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH)
        private = key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())
        files |= {f"public/{index}.pub": public, f"nodes/{index}": private}
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).touch(0o644 if name.startswith("public") else 0o600)
        (folder / name).write_bytes(content)


if __name__ == "__main__":
    if any(path.is_file() for path in Path(sys.argv[1]).rglob("*")):
        print(
            "Error: there are keys already. Remove their folder to make new ones.", file=sys.stderr
        )
        sys.exit(2)
    make_keys(Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3:])
    print(f"Made keys for a SuperLink and {sys.argv[2]} nodes.")
