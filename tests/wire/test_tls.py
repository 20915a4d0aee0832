import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from ipaddress import ip_address

import pytest
from cryptography import x509
from cryptography.hazmat.primitives.hashes import SHA256

from token_broker.core.errors import NeverSent, NoReply
from token_broker.keys import material
from token_broker.keys.tls import load_identity
from token_broker.wire.messages import Outgoing
from token_broker.wire.transport import Transport, tls_context
from token_broker_tools.simulators import pki

CA = pki.Authority()


@contextmanager
def serving(context):
    """One connection. Gives its URL and the requests that the server has read."""
    seen = []

    def serve():
        with suppress(OSError), context.wrap_socket(listener.accept()[0], server_side=True) as connection:
            seen.append(connection.recv(9999))
            if context.post_handshake_auth:
                connection.verify_client_post_handshake()
                connection.do_handshake()
                connection.settimeout(0.05)
                while not connection.getpeercert():
                    with suppress(TimeoutError):
                        if not connection.recv(1):
                            return
            connection.sendall(
                b"HTTP/1.1 %d \r\nContent-Length: 0\r\n\r\n" % (200 if connection.getpeercert() else 403)
            )

    with socket.create_server(("127.0.0.1", 0)) as listener:
        (thread := threading.Thread(target=serve, daemon=True)).start()
        yield f"https://127.0.0.1:{listener.getsockname()[1]}", seen
        thread.join(20)


def demanding(version=ssl.TLSVersion.TLSv1_3, *, late=False):
    context = CA.server_context()
    context.verify_mode, context.maximum_version, context.post_handshake_auth = ssl.CERT_REQUIRED, version, late
    return context


def post(url, identity=None, trusted=CA.pem, body=b""):
    context = tls_context(trusted.decode())
    if identity:
        load_identity(context, identity, None)
    return Transport(context).send(Outgoing("POST", url, body=body), 20)


def test_a_certificate_that_is_asked_for_after_the_handshake_is_presented():
    with serving(demanding(late=True)) as (url, _):
        assert post(url, CA.identity("shop")).status == 200


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
@pytest.mark.parametrize("body", [b"{}", bytes(1 << 20)], ids=["small", "large"])
@pytest.mark.parametrize(
    ("identity", "cause"),
    [(CA.identity("shop", -1), "as expired"), (pki.Authority().identity("shop"), ""), (None, "wants")],
    ids=["expired", "foreign", "none"],
)
def test_a_refused_certificate_is_named_and_known_not_to_have_been_sent(version, body, identity, cause):
    with serving(demanding(version)) as (url, seen), pytest.raises(NeverSent, match=f"{cause}.*tls_certificate"):
        post(url, identity, body=body)
    assert seen == []


def test_a_certificate_refused_after_the_request_was_read_is_named_but_the_outcome_is_unknown():
    with serving(demanding(late=True)) as (url, seen), pytest.raises(NoReply, match="certificate as expired"):
        post(url, CA.identity("shop", -1))
    assert len(seen) == 1


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    """A root, an intermediate and a leaf, with none of the key identifiers that strict checking wants."""
    issued, signer, now = {}, None, datetime.now(UTC)
    for role in ("root", "intermediate", "leaf"):
        key, name = pki.new_p256_key(), x509.Name.from_rfc4514_string(f"CN={role}")
        issuer_key, issuer = signer or (key, name)
        builder = x509.CertificateBuilder(issuer, name, key.public_key(), 1, now - timedelta(1), now + timedelta(1))
        address = x509.SubjectAlternativeName([x509.IPAddress(ip_address("127.0.0.1"))])
        builder = builder.add_extension(address if role == "leaf" else x509.BasicConstraints(True, None), False)
        issued[role], signer = builder.sign(issuer_key, SHA256()).public_bytes(pki.PEM), (key, name)
    (path := tmp_path_factory.mktemp("tls") / "server.pem").write_bytes(
        material.private_pem(key) + issued["leaf"] + issued["intermediate"]
    )
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(path)
    return context, issued


@pytest.mark.parametrize("anchor", ["root", "intermediate", "leaf"])
def test_any_certificate_of_the_chain_can_be_the_anchor(chain, anchor):
    with serving(chain[0]) as (url, seen):
        post(url, trusted=chain[1][anchor])
    assert len(seen) == 1


def test_an_unrelated_anchor_trusts_nothing(chain):
    with serving(chain[0]) as (url, seen), pytest.raises(NeverSent, match=r"not trusted \(unable to get.*ca_bundle"):
        post(url)
    assert seen == []


def test_the_public_roots_are_not_checked_strictly_whatever_pythons_default(monkeypatch):
    strict = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    strict.verify_flags |= ssl.VERIFY_X509_STRICT
    monkeypatch.setattr(ssl, "create_default_context", lambda **_: strict)
    assert tls_context(None) is strict and not strict.verify_flags & ssl.VERIFY_X509_STRICT
