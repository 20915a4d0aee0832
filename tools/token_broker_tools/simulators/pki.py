"""A throwaway certificate authority, for the simulators' TLS and the broker's bank certificates."""

import ipaddress
import ssl
import tempfile
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.hazmat.primitives.asymmetric.types import CertificatePublicKeyTypes
from cryptography.x509.oid import NameOID

PEM = serialization.Encoding.PEM


def new_rsa_key(bits: int = 2048) -> rsa.RSAPrivateKey:
    return rsa.generate_private_key(65537, bits)


def new_p256_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def private_pem(key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey, password: str | None = None) -> bytes:
    lock = serialization.BestAvailableEncryption(password.encode()) if password else serialization.NoEncryption()
    return key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, lock)


def public_pem(key: rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey) -> bytes:
    return key.public_key().public_bytes(PEM, serialization.PublicFormat.SubjectPublicKeyInfo)


class Authority:
    def __init__(self) -> None:
        self._key = new_p256_key()
        self._name = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, "Sandbox Test CA")])
        usage = x509.KeyUsage(False, False, False, False, False, True, True, False, False)
        builder = self._builder(self._name, self._key.public_key(), 3650).add_extension(usage, True)
        self.certificate = builder.add_extension(x509.BasicConstraints(True, 0), True).sign(self._key, hashes.SHA256())
        self.pem = self.certificate.public_bytes(PEM)

    def issue(self, key: CertificatePublicKeyTypes, organization_id: str, days: int = 365) -> x509.Certificate:
        name = x509.Name([x509.NameAttribute(NameOID.ORGANIZATION_IDENTIFIER, organization_id)])
        address = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
        return self._builder(name, key, days).add_extension(address, False).sign(self._key, hashes.SHA256())

    def identity(self, organization_id: str, days: int = 365) -> bytes:
        """A new private key with its certificate, as PEM."""
        key = new_p256_key()
        return private_pem(key) + self.issue(key.public_key(), organization_id, days).public_bytes(PEM)

    def server_context(self) -> ssl.SSLContext:
        """It verifies a client's certificate if one is shown. The bank refuses calls that show none."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_OPTIONAL
        context.load_verify_locations(cadata=self.pem.decode())
        with tempfile.NamedTemporaryFile() as file:
            file.write(self.identity("simulators"))
            file.flush()
            context.load_cert_chain(file.name)
        return context

    def _builder(self, subject: x509.Name, key: CertificatePublicKeyTypes, days: int) -> x509.CertificateBuilder:
        end = datetime.now(UTC) + timedelta(days=days)
        start = min(end, datetime.now(UTC)) - timedelta(days=1)
        return (
            x509.CertificateBuilder(self._name, subject, key, x509.random_serial_number(), start, end)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), False)
            .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key()), False)
        )
