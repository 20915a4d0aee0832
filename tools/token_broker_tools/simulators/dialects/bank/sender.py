"""What every call to the bank must carry: the certificate, the fixed headers and query, and the signature."""

import base64
import hashlib
import re
from contextlib import suppress
from dataclasses import dataclass

from cryptography import x509
from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from cryptography.hazmat.primitives.serialization import Encoding

from token_broker_tools.simulators.bank import demand
from token_broker_tools.simulators.dialects.bank.rules import Rules
from token_broker_tools.simulators.dialects.client import Registered
from token_broker_tools.web import Request


@dataclass(frozen=True)
class Sender:
    rules: Rules
    client: Registered
    secret_headers: dict[str, str]
    signing_certificate: x509.Certificate | None
    root: str  # what a request's target had before the simulator's own part

    def check_any_call(self, request: Request) -> None:
        rules, headers = self.rules, request.headers
        demand(self.client.shows_its_certificate(request), "CERTIFICATE_MISSING", "no TLS client certificate")
        for name, value in (rules.extra_headers | self.secret_headers).items():
            well_formed(headers.get(name.lower()) == value, name)
        for name in rules.request_id_headers:
            well_formed(re.fullmatch(r"[0-9a-f-]{36}", headers.get(name.lower(), "")), name)
        well_formed(not rules.send_date or headers.get("date", "").endswith(" GMT"), "Date")

    def check_api_call(self, request: Request) -> None:
        rules, client_id = self.rules, self.client.id
        self.check_any_call(request)
        for name in rules.client_id_headers:
            gives_way_to_a_token = name.lower() == rules.token_header.lower() and self.token_in(request)
            well_formed(gives_way_to_a_token or request.headers.get(name.lower()) == client_id, name)
        for name, value in rules.api_query.items():
            well_formed(request.query.get(name) == value.replace("{client_id}", client_id), name)
        self.check_signature(request, request.headers.get("signature", ""), rules.key_id)

    def token_in(self, request: Request) -> str:
        name = self.rules.token_header.lower()
        value = request.headers.get(name, "")
        if name != "authorization":
            return "" if value == self.client.id else value
        return value.removeprefix("Bearer ") if value.startswith("Bearer ") else ""

    def check_signature(self, request: Request, signature: str, key_id: str) -> None:
        rules, certificate = self.rules, self.signing_certificate
        if certificate is None:
            return
        demand(signature, "SIGNATURE_MISSING", "unsigned")
        fields = dict(re.findall(r'(\w+)="([^"]*)"', signature))
        values = request.headers | {"(request-target)": f"{request.method.lower()} {self.root}{request.target}"}
        names = [name for name in rules.signed_headers if name in values]
        hashed = hashlib.new(rules.digest.lower().replace("-", ""), request.body).digest()
        checks = {
            "Digest": values.get("digest") == f"{rules.digest}={base64.b64encode(hashed).decode()}",
            "TPP-Signature-Certificate": "".join(values.get("tpp-signature-certificate", "").split())
            == _as_a_header(certificate, rules.certificate_format),
            "keyId": fields.get("keyId") == _key_id(key_id, certificate, self.client.id),
            "algorithm": fields.get("algorithm") == (rules.signature_algorithm_name or rules.signature_algorithm),
            "headers": fields.get("headers") == " ".join(names),
            "signature": self._holds(fields.get("signature", ""), [f"{name}: {values[name]}" for name in names]),
        }
        for name, holds in checks.items():
            demand(holds, "SIGNATURE_INVALID", f"{name} is wrong")

    def _holds(self, signature: str, lines: list[str]) -> bool:
        key = self.signing_certificate and self.signing_certificate.public_key()
        algorithm = hashes.SHA512() if self.rules.signature_algorithm == "rsa-sha512" else hashes.SHA256()
        if isinstance(key, rsa.RSAPublicKey):
            with suppress(InvalidSignature, ValueError):
                key.verify(base64.b64decode(signature), "\n".join(lines).encode(), padding.PKCS1v15(), algorithm)
                return True
        return False


def well_formed(condition: object, name: str) -> None:
    demand(condition, "FORMAT_ERROR", f"{name} is missing or wrong", 400)


def _as_a_header(certificate: x509.Certificate, form: str) -> str:
    """With no white space."""
    if form == "pem":
        return "".join(certificate.public_bytes(Encoding.PEM).decode().split())
    return base64.b64encode(certificate.public_bytes(Encoding.DER)).decode()


def _key_id(template: str, certificate: x509.Certificate, client_id: str) -> str:
    serial, parts = certificate.serial_number, [part.rfc4514_string() for part in certificate.issuer.rdns]
    return template.format(
        serial=serial,
        serial_hex=f"{serial:X}",
        serial_hex_lower=f"{serial:x}",
        issuer=certificate.issuer.rfc4514_string().replace(" ", "%20"),
        issuer_spaced=", ".join(reversed(parts)),
        issuer_packed=",".join(parts).replace(" ", ""),
        client_id=client_id,
    )
