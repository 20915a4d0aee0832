"""Request signing, as the Berlin Group has it and as banks vary it: Digest, Signature and the certificate."""

import base64
import hashlib
from functools import lru_cache
from urllib.parse import quote, urlsplit

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.hashes import SHA256, SHA512
from cryptography.hazmat.primitives.serialization import Encoding

from token_broker.providers.psd2.settings import Settings
from token_broker.wire.messages import Outgoing


def signature_headers(
    outgoing: Outgoing, key: RSAPrivateKey, settings: Settings, key_id: str, client_id: str
) -> dict[str, str]:
    """`key_id` is a template."""
    hashed = hashlib.new(settings.digest.replace("-", "").lower(), outgoing.body).digest()
    digest = f"{settings.digest}={base64.b64encode(hashed).decode()}"
    target = urlsplit(outgoing.url)._replace(scheme="", netloc="").geturl()
    values = {name.lower(): value for name, value in outgoing.headers.items()}
    values |= {"digest": digest, "(request-target)": f"{outgoing.method.lower()} {target}"}
    names = [name for name in settings.signed_headers if name in values]
    text = "\n".join(f"{name}: {values[name]}" for name in names)
    algorithm = SHA512() if settings.signature_algorithm == "rsa-sha512" else SHA256()
    facts = _facts(settings.signing_certificate or "")
    fields = {
        "keyId": key_id.format_map(facts | {"client_id": client_id}),
        "algorithm": settings.signature_algorithm_name or settings.signature_algorithm,
        "headers": " ".join(names),
        "signature": base64.b64encode(key.sign(text.encode(), PKCS1v15(), algorithm)).decode(),
    }
    return {
        "Digest": digest,
        "Signature": ",".join(f'{name}="{value}"' for name, value in fields.items()),
        "TPP-Signature-Certificate": facts[settings.certificate_format],
    }


@lru_cache(maxsize=32)
def _facts(pem: str) -> dict[str, str]:
    certificate = x509.load_pem_x509_certificate(pem.encode())
    parts = [quote(part.rfc4514_string(), safe=" =,+.@:/") for part in certificate.issuer.rdns]
    return {
        "serial": str(certificate.serial_number),
        "serial_hex": f"{certificate.serial_number:X}",
        "serial_hex_lower": f"{certificate.serial_number:x}",
        "issuer": ",".join(reversed(parts)).replace(" ", "%20"),
        "issuer_spaced": ", ".join(reversed(parts)),  # RFC 1779
        "issuer_packed": ",".join(parts).replace(" ", ""),  # in the certificate's own order
        "der": base64.b64encode(certificate.public_bytes(Encoding.DER)).decode(),
        "pem": certificate.public_bytes(Encoding.PEM).decode().strip().replace("\n", "    "),
    }
