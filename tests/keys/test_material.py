import re
import ssl
import tempfile

import pytest
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    pkcs12,
)

from token_broker.keys import material
from token_broker.keys.tls import load_identity
from token_broker_tools.simulators import pki

KEY, CA = pki.new_rsa_key(), pki.Authority()
CERTIFICATE = CA.issue(KEY.public_key(), "test")
LOCK = BestAvailableEncryption(b"word")
PRIVATE = {
    f"{'PEM' if encoding == Encoding.PEM else 'DER'} {form} {type(lock).__name__}": KEY.private_bytes(
        encoding, form, lock
    )
    for encoding in (Encoding.PEM, Encoding.DER)
    for form in (PrivateFormat.PKCS8, PrivateFormat.TraditionalOpenSSL)
    for lock in (NoEncryption(), LOCK)
    if (encoding, form, lock) != (Encoding.DER, PrivateFormat.TraditionalOpenSSL, LOCK)
} | {"PKCS#12": pkcs12.serialize_key_and_certificates(b"x", KEY, CERTIFICATE, [CA.certificate], LOCK)}
PUBLIC = {
    f"{'PEM' if encoding == Encoding.PEM else 'DER'} {form}": KEY.public_key().public_bytes(encoding, form)
    for encoding in (Encoding.PEM, Encoding.DER)
    for form in (PublicFormat.SubjectPublicKeyInfo, PublicFormat.PKCS1)
} | {
    "PEM certificate": CERTIFICATE.public_bytes(Encoding.PEM),
    "DER certificate": CERTIFICATE.public_bytes(Encoding.DER),
    "PEM chain, root first": CA.pem + CERTIFICATE.public_bytes(Encoding.PEM),
}


def as_saved(name, data):
    if not name.startswith("PEM"):
        return [data]
    return [
        data,
        data.replace(b"\n", b"\r\n"),
        data.replace(b"\n", b"\r"),
        b"\xef\xbb\xbf" + data,
        data.decode().encode("utf-16"),
        b"Bag Attributes\n  friendlyName: p\xe4\xe4\n" + data + b"\nRegards\n",
        b"  " + data.replace(b"\n", b" \n  "),
    ]


@pytest.mark.parametrize("name", PRIVATE)
def test_private_keys_as_people_have_them(name):
    for data in as_saved(name, PRIVATE[name]):
        assert material.read_private_key(data, b"word").public_key() == KEY.public_key()


@pytest.mark.parametrize("name", PUBLIC)
def test_public_keys_as_people_have_them(name):
    for data in as_saved(name, PUBLIC[name]):
        assert material.read_public_key(data) == KEY.public_key()


@pytest.mark.parametrize("name", PRIVATE)
def test_a_private_key_where_a_public_one_belongs_is_refused_by_name(name):
    with pytest.raises(material.UnusableKey, match="private key where a public one belongs"):
        material.read_public_key(PRIVATE[name])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"hello", "is not PEM, DER or PKCS#12"),
        (PUBLIC["PEM certificate"][:200], "no end"),
        (PUBLIC["DER certificate"][:200], "is cut short"),
        (b"-----BEGIN PUBLIC KEY-----\nAAAA\n-----END PUBLIC KEY-----", "damaged"),
        (CA.pem, "not an RSA key"),
        (pki.public_pem(KEY) + pki.public_pem(pki.new_rsa_key()), "several unrelated keys"),
    ],
    ids=range(6),
)
def test_an_unusable_file_says_why(data, cause):
    with pytest.raises(material.UnusableKey, match=cause):
        material.read_public_key(data)


@pytest.mark.parametrize("password", [None, b"wrong"])
def test_a_missing_or_wrong_password_is_named(password):
    with pytest.raises(material.UnusableKey, match="password"):
        material.read_identity(PRIVATE["PKCS#12"], password)


def test_the_tls_key_is_never_on_disk_in_the_clear(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    on_disk = []

    class Context(ssl.SSLContext):
        def load_cert_chain(self, *arguments, **named):
            on_disk.extend(path.read_bytes() for path in tmp_path.iterdir())
            super().load_cert_chain(*arguments, **named)

    load_identity(Context(ssl.PROTOCOL_TLS_CLIENT), CA.identity("test"), None)
    assert [re.findall(rb"BEGIN (.*KEY)", each) for each in on_disk] == [[b"ENCRYPTED PRIVATE KEY"]]
    assert list(tmp_path.iterdir()) == []
