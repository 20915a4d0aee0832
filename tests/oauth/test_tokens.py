import json

import pytest

from token_broker.core.errors import BrokerError
from token_broker.oauth.tokens import read_reply
from token_broker.wire.messages import Incoming


def read(body, status=200, **headers):
    return read_reply(Incoming(status, headers, body if isinstance(body, bytes) else json.dumps(body).encode()), 100)


@pytest.mark.parametrize(
    ("body", "expires_at"),
    [
        ({"access_token": "t", "token_type": "Bearer", "expires_in": 60}, 160),
        ({"access_token": "t", "token_type": "bEaReR", "expires_in": "60"}, 160),
        ({"access_token": "t", "expires_in": 60.9}, 160),
        ({"access_token": "t", "token_type": "bearer"}, None),
        ({"access_token": "t", "expires_in": None, "refresh_token": "", "error": None, "new": {"a": [1]}}, None),
        ({"access_token": "t", "expires_in": 10**30}, 100 + 3650 * 86400),
        ({"access_token": "t", "token_type": "BearerToken", "expires_in": "60s"}, 160),
        ({"access_token": " t\n", "token_type": "JWT", "expires_in": " 60 seconds"}, 160),
        *(({"access_token": "t", "expires_in": life}, None) for life in (0, -1, "soon", True, [], {}, "1e999", 0.2)),
        ({"access_token": "t", "refresh_token": 1, "id_token": {}, "scope": 1}, None),
        ('{"access_token": "t", "name": "Åäö", "expires_in": 60}'.encode("latin-1"), 160),
        (b"access_token=t&token_type=bearer&expires_in=60&scope=a+b\n", 160),
        (b'\xef\xbb\xbf {"access_token": "t", "expires_in": 60}', 160),
    ],
)
def test_replies_as_servers_really_send_them(body, expires_at):
    reply = read(body)
    assert (reply.access_token.reveal(), reply.expires_at, reply.refresh_token) == ("t", expires_at, None)


@pytest.mark.parametrize(
    ("status", "body", "code"),
    [
        (200, {"error": "invalid_grant", "access_token": "private"}, "code_rejected"),
        (200, b"error=invalid_grant", "code_rejected"),
        (400, {"error": "private", "error_description": "private"}, "code_rejected"),
        (401, {"error": "invalid_grant"}, "code_rejected"),
        (400, {"error": "invalid_client"}, "client_rejected"),
        (400, {"error": "invalid_dpop_proof"}, "client_rejected"),
        (401, b"<html>private</html>", "client_rejected"),
        (200, {"error": "temporarily_unavailable"}, "provider_unavailable"),
        (429, b"private", "provider_unavailable"),
        (502, b"<html>private</html>", "provider_unavailable"),
        (500, {"error": "invalid_grant"}, "provider_unavailable"),
        (302, b"", "provider_reply_invalid"),
        (200, b"<html>private</html>", "provider_reply_invalid"),
        (200, b'{"access_token": "private', "provider_reply_invalid"),
        (200, {"access_token": "private\r\nX: 1"}, "provider_reply_invalid"),
        (200, {"access_token": 1}, "provider_reply_invalid"),
        (200, {"access_token": "private", "token_type": "mac"}, "provider_reply_invalid"),
        (400, b"<html>No required SSL certificate was sent</html>", "client_rejected"),
        (400, {"error": "invalid_request", "error_description": "private: certificate expired"}, "client_rejected"),
    ],
)
def test_an_error_is_told_from_an_outage_and_quotes_nothing(status, body, code):
    with pytest.raises(BrokerError) as caught:
        read(body, status)
    assert caught.value.code.name == code and "private" not in str(caught.value)


@pytest.mark.parametrize(("asked", "wait"), [("17", 17), ("²", 2)])
def test_the_providers_retry_after_is_passed_on(asked, wait):
    with pytest.raises(BrokerError) as caught:
        read(b"", 429, **{"retry-after": asked})
    assert caught.value.retry_after == wait
