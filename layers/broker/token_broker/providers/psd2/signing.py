"""Berlin Group request signing: Digest, Signature and TPP-Signature-Certificate."""

import base64
import hashlib
from functools import lru_cache
from urllib.parse import quote

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from token_broker.wire.messages import Outgoing

_SIGNED = ("digest", "x-request-id", "psu-id", "psu-corporate-id", "date", "tpp-redirect-uri")


def signature_headers(outgoing: Outgoing, key: RSAPrivateKey, certificate_pem: str) -> dict[str, str]:
    digest = "SHA-256=" + base64.b64encode(hashlib.sha256(outgoing.body).digest()).decode()
    headers = {name.lower(): value for name, value in outgoing.headers.items()} | {"digest": digest}
    names = [name for name in _SIGNED if name in headers]
    text = "\n".join(f"{name}: {headers[name]}" for name in names)
    signature = base64.b64encode(key.sign(text.encode(), PKCS1v15(), SHA256())).decode()
    key_id, certificate = _describe(certificate_pem)
    return {
        "Digest": digest,
        "Signature": f'keyId="{key_id}",algorithm="rsa-sha256",headers="{" ".join(names)}",signature="{signature}"',
        "TPP-Signature-Certificate": certificate,
    }


@lru_cache(maxsize=32)
def _describe(pem: str) -> tuple[str, str]:
    certificate = x509.load_pem_x509_certificate(pem.encode())
    issuer = quote(certificate.issuer.rfc4514_string(), safe="=,+.@:/")
    encoded = base64.b64encode(certificate.public_bytes(Encoding.DER)).decode()
    return f"SN={certificate.serial_number:X},CA={issuer}", encoded
