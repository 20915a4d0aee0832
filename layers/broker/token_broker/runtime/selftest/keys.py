"""Uses each key and secret as a request would, on a fixed text. What comes of it is thrown away."""

from typing import Any

from cryptography.hazmat.primitives.asymmetric import ec, padding
from cryptography.hazmat.primitives.hashes import SHA256

from token_broker.core.errors import BrokerError, Code
from token_broker.runtime.process import Runtime
from token_broker.runtime.provider import Provider, tls_context_for
from token_broker.runtime.selftest.probes import MARK, UseKey
from token_broker.store.rows import Key, Record, Row, Table

_TEXT = b"token-broker self-test"  # no provider takes this for a request or a token
_OAEP = padding.OAEP(padding.MGF1(SHA256()), SHA256(), None)


def seal(runtime: Runtime, kind: str) -> None:
    # The sealer asks for a new data key only once a month, so a missing right would show only then.
    new_key: dict[str, Any] = {"KeyId": runtime.environ["SEALING_KEY"], "KeySpec": "AES_256"}
    runtime.aws.call("kms", "generate_data_key_without_plaintext", EncryptionContext={"kind": kind}, **new_key)
    row = Row(Key(Table.FLOWS, MARK, MARK), kind, Record())
    _require_the_text(runtime.sealer.open_bytes(runtime.sealer.seal_bytes(row, _TEXT)))


def use(provider: Provider[Any], probe: UseKey) -> None:
    keys, reference = provider.keys, probe.reference
    match probe.use:
        case "secret":
            keys.secret(reference)
        case "tls":
            tls_context_for(provider.settings.ca_bundle, provider.tls_identity())
        case "publish":
            keys.signing_key(reference).public_key()
        case "sign" if probe.algorithm == "ES256":
            if isinstance(key := keys.signing_key(reference, "ES256"), ec.EllipticCurvePrivateKey):
                key.sign(_TEXT, ec.ECDSA(SHA256()))
        case "sign":
            keys.private_key(reference).sign(_TEXT, padding.PKCS1v15(), SHA256())
        case "decrypt":
            private = keys.private_key(reference)
            _require_the_text(private.decrypt(private.public_key().encrypt(_TEXT, _OAEP), _OAEP))


def _require_the_text(opened: bytes) -> None:
    if opened != _TEXT:
        raise BrokerError(Code.not_configured, "what was encrypted came back changed")
