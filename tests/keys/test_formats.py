import base64
import json
import textwrap
from urllib.parse import quote, quote_plus

import pytest
from cryptography.hazmat.primitives.asymmetric import ec, ed25519
from cryptography.hazmat.primitives.serialization import (
    BestAvailableEncryption,
    Encoding,
    NoEncryption,
    PrivateFormat,
    PublicFormat,
    pkcs7,
    pkcs12,
)
from jwt.algorithms import ECAlgorithm, RSAAlgorithm

from token_broker.keys import material
from token_broker_tools.simulators import pki

RSA, P256, CA = pki.new_rsa_key(), pki.new_p256_key(), pki.Authority()
PASTED = {
    "escaped": lambda pem: pem.replace("\n", "\\n"),
    "escaped twice": lambda pem: pem.replace("\n", "\\\\r\\\\n"),
    "spaces": lambda pem: pem.replace("\n", " "),
    "one line": lambda pem: pem.replace("\n", ""),
    "variable": lambda pem: f'export KEY="{pem}"',
    "JSON": lambda pem: json.dumps({"private_key": pem}).replace("/", "\\/").replace("+", "\\u002B"),
    "source": lambda pem: " +\n".join(f'"{line}\\n"' for line in pem.splitlines()),
    "mail": lambda pem: textwrap.indent(pem, "> "),
    "blank lines": lambda pem: pem.replace("\n", "\u00a0\n\n"),
    "dashes": lambda pem: pem.replace("-----", "\u2014\u2013"),
    "URL": quote,
    "form": quote_plus,
    "wrong label": lambda pem: pem.replace("N P", "N RSA P").replace("D P", "D RSA P"),
    "bare": lambda pem: "\n".join(pem.splitlines()[1:-1]),
    "base64 again": lambda pem: base64.b64encode(pem.encode()).decode(),
}


def armoured(label, content):
    return b"-----BEGIN %s-----\n%s-----END %s-----\n" % (label, base64.encodebytes(content), label)


@pytest.mark.parametrize("how", PASTED)
def test_a_key_as_people_paste_it(how):
    assert material.read_private_key(PASTED[how](material.private_pem(P256).decode()).encode()).public_key() == (
        P256.public_key()
    )
    assert material.read_public_key(PASTED[how](pki.public_pem(RSA).decode()).encode()) == RSA.public_key()


@pytest.mark.parametrize(("key", "jose"), [(RSA, RSAAlgorithm), (P256, ECAlgorithm)], ids=["RSA", "P-256"])
def test_jwk_and_openssh(key, jose):
    public, jwk = key.public_key(), jose.to_jwk(key)
    for data in (jwk.encode(), key.private_bytes(Encoding.PEM, PrivateFormat.OpenSSH, NoEncryption())):
        assert material.read_private_key(data).public_key() == public
        with pytest.raises(material.UnusableKey, match="private key where a public one belongs"):
            material.read_public(data)
    key_set = json.dumps({"keys": [jose.to_jwk(public, as_dict=True) | {"alg": "RSA-OAEP"}]}, indent=1)
    for data in (key_set.encode(), public.public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH) + b" me@here\n"):
        assert material.read_public(data).public_keys == [public]


def test_a_ber_pkcs12_asks_for_its_password_and_then_loads():
    der = pkcs12.serialize_key_and_certificates(
        b"x", P256, CA.issue(P256.public_key(), "x"), None, BestAvailableEncryption(b"word")
    )
    ber = b"\x30\x80" + der[4:] + b"\0\0"
    for data in (ber, base64.encodebytes(ber), der + b"\n"):
        with pytest.raises(material.NeedsPassword):
            material.read(data, None)
        assert material.read_identity(data, b"word")[0].public_key() == P256.public_key()
    with pytest.raises(material.UnusableKey, match="cut short"):
        material.read(der[:-9], b"word")


def test_trust_files_as_curl_takes_them():
    der, server_auth = CA.certificate.public_bytes(Encoding.DER), bytes.fromhex("0a06082b06010505070301")
    other = pki.Authority()
    for data in (
        armoured(b"TRUSTED CERTIFICATE", der),
        armoured(b"TRUSTED CERTIFICATE", der + b"\x30\x0c\x30" + server_auth),
        armoured(b"X509 CERTIFICATE", der),
        "# Főtanúsítvány\n=====\n".encode() + CA.pem + b"## ---- again ----\n" + CA.pem + armoured(b"X509 CRL", b"x"),
        b"--- BEGIN LIST ---\n# --- BEGIN ROOT CERTIFICATE ---\n" + CA.pem + b"#" + other.pem.replace(b"\n", b"\n#"),
        pkcs7.serialize_certificates([CA.certificate], Encoding.PEM),
        pkcs7.serialize_certificates([CA.certificate], Encoding.DER),
    ):
        assert material.read_public(data).certificates == [CA.certificate]
    for not_for_servers in (b"\xa0" + server_auth, b"\x30" + server_auth[:-1] + b"\x04"):
        data = armoured(b"TRUSTED CERTIFICATE", der + b"\x30\x0c" + not_for_servers) + other.pem
        assert material.read_public(data).certificates == [other.certificate]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "is empty"),
        (pki.public_pem(RSA), "only a public key"),
        (material.private_pem(P256)[40:], "no beginning"),
        (material.private_pem(P256).replace(b"\nM", b"\n*", 1), "damaged PEM block"),
        (material.private_pem(ec.generate_private_key(ec.SECP384R1())), "type secp384r1"),
        (material.private_pem(ed25519.Ed25519PrivateKey.generate()), "type Ed25519"),
        (material.private_pem(pki.new_rsa_key(1024)), "1024 bits"),
        (armoured(b"CERTIFICATE REQUEST", b"x"), "certificate request"),
        (armoured(b"OPENSSH PRIVATE KEY", b"openssh-key-v1\0aes256-ctr bcrypt"), "ssh-keygen"),
        (b"PuTTY-User-Key-File-3: ssh-rsa", "puttygen"),
        (b"\xfe\xed\xfe\xed\0\0\0\2", "Java keystore"),
        (b'{"kty": "RSA", "n": 1}', "damaged JWK"),
    ],
    ids=range(12),
)
def test_what_does_not_load_is_named(data, cause):
    with pytest.raises(material.UnusableKey, match=cause):
        material.read_private_key(data)
