import gzip
import socket
import threading
import zlib
from contextlib import closing

import pytest

from token_broker.core.errors import BrokerError, NeverSent, NoReply
from token_broker.wire.messages import Incoming, Outgoing
from token_broker.wire.transport import Transport, tls_context
from token_broker_tools import web
from token_broker_tools.simulators import pki

CONTEXT = tls_context(pki.Authority().pem.decode())
BODY = b'{"access_token": "value"}'
NOON = 1797854400  # 21 December 2026
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok"


@pytest.fixture(scope="module")
def received():
    wire = []
    with closing(web.Server(lambda _: web.Response(wire=wire))) as server:

        def received(head, body=b"", status=b"200 OK", before=b"", **options):
            wire[:] = [b"%sHTTP/1.1 %s\r\n%s\r\nContent-Length: %d\r\n\r\n%s" % (before, status, head, len(body), body)]
            return Transport(CONTEXT).send(Outgoing("GET", server.url, **options), 20)

        yield received


@pytest.mark.parametrize(
    ("value", "wait"),
    [
        ("Mon, 21 Dec 2026 12:02:00 GMT", 120),
        ("Monday, 21-Dec-26 12:02:00 GMT", 120),
        ("Mon Dec 21 12:02:00 2026", 120),
        ("Mon, 21 Dec 2026 14:02:00 +0200", 120),
        ("2026-12-21T12:02:00Z", 120),
        (str(NOON + 120), 120),
        ("119.2", 120),
        ("120, 120", 120),
        ("0", 1),
        ("172800", 172800),
        ("9" * 5000, 7 * 86400),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 7 * 86400),
        *((unusable, 2) for unusable in ("Mon, 21 Dec 2026 11:00:00 GMT", "-5", "soon", "", "nan", "Mon, 99 Dec 2026")),
    ],
    ids=lambda value: str(value)[:30],
)
def test_retry_after_counts_from_the_replys_date_or_else_the_brokers_clock(value, wait):
    for date, now in (("Mon, 21 Dec 2026 12:00:00 GMT", NOON + 5000), ("", NOON)):
        with pytest.raises(BrokerError) as caught:
            Incoming(503, {"retry-after": value, "date": date}, b"").received(now).raise_for_outage()
        assert caught.value.retry_after == wait


CODED = [
    (b"x-gzip", gzip.compress(BODY)),
    (b"GZIP", gzip.compress(BODY) + b"\r\n"),
    (b"gzip", gzip.compress(BODY[:9]) + gzip.compress(BODY[9:])),
    (b"gzip", BODY),
    (b"deflate", zlib.compress(BODY)),
    (b"deflate", zlib.compress(BODY, wbits=-15)),
    (b"deflate, identity, gzip", gzip.compress(zlib.compress(BODY))),
    (b"gzip\r\nContent-Encoding: gzip", gzip.compress(gzip.compress(BODY))),
    (b"gzip\r\nContent-Encoding: gzip", gzip.compress(BODY)),
    (b"UTF-8", BODY),
    (b"none", BODY),
]


@pytest.mark.parametrize(("coding", "body"), CODED, ids=range(len(CODED)))
def test_content_codings_as_servers_write_them(received, coding, body):
    assert received(b"Content-Encoding: " + coding, body).body == BODY


@pytest.mark.parametrize(
    ("coding", "body", "cause"),
    [
        (b"gzip", gzip.compress(BODY)[:-3], "could not be decompressed"),
        (b"gzip", gzip.compress(BODY) + gzip.compress(BODY)[:15], "could not be decompressed"),
        (b"gzip", bytes(9), "could not be decompressed"),
        (b"br", b"\x0b\x01\x80", "does not read br"),
        (b"gzip," * 6, BODY, "more than 5"),
        (b"gzip", gzip.compress(bytes(1 << 20)) * 5, "larger than 4 MiB"),
    ],
    ids=range(6),
)
def test_a_body_that_cannot_be_had_whole_is_no_reply(received, coding, body, cause):
    with pytest.raises(NoReply, match=cause):
        received(b"Content-Encoding: " + coding, body)


def test_interim_replies_are_passed_over(received):
    interim = b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 103 Early Hints\r\nLink: </a>\r\n\r\n"
    incoming = received(b"A: b", BODY, before=interim)
    assert (incoming.status, incoming.body, "link" in incoming.headers) == (200, BODY, False)


def test_a_repeated_header_is_joined_only_if_it_is_a_list(received):
    head = b"Content-Type: text/xml\r\nVary: a\r\nContent-Length: 0\r\n" * 2 + b"Server: p\xe4\xe4"
    headers = received(head).headers
    assert (headers["content-type"], headers["vary"], headers["server"]) == ("text/xml", "a, a", "pää")


@pytest.mark.parametrize("head", [b"Content-Length: 9", b"Transfer-Encoding: chunked\r\nTransfer-Encoding: chunked"])
def test_a_reply_whose_length_is_in_doubt_is_refused_by_name(received, head):
    with pytest.raises(NoReply, match=head.decode().partition(":")[0]):
        received(head)


def test_a_redirect_is_a_reply_only_for_a_request_that_takes_it(received):
    assert received(b"Location: /next", status=b"302 Found", takes_redirect=True).headers["location"] == "/next"
    with pytest.raises(NoReply, match="follows no redirect"):
        received(b"Location: /next", status=b"302 Found")


@pytest.fixture
def keeper():
    """Answers each connection's first request. It then closes, at once or on reading the next request."""
    listener, seen, closed = socket.create_server(("127.0.0.1", 0)), [], threading.Event()

    def serve(waits):
        for _ in range(2):
            with listener.accept()[0] as connection:
                seen.append(connection.recv(9999))
                connection.sendall(OK)
                if waits and not closed.is_set():
                    seen.append(connection.recv(9999))
            closed.set()

    def start(waits):
        threading.Thread(target=serve, args=[waits], daemon=True).start()
        return f"http://127.0.0.1:{listener.getsockname()[1]}", seen, closed

    with listener:
        yield start
        socket.create_connection(listener.getsockname()).close()


def test_a_kept_connection_that_the_server_has_closed_is_not_used(keeper):
    (url, seen, closed), transport = keeper(waits=False), Transport(CONTEXT)
    transport.send(Outgoing("GET", url), 20)
    assert closed.wait(20)
    assert transport.send(Outgoing("POST", url), 20).body == b"ok" and len(seen) == 2


def test_a_read_that_meets_the_closing_is_sent_again(keeper):
    (url, seen, _), transport = keeper(waits=True), Transport(CONTEXT)
    assert [transport.send(Outgoing("GET", url), 20).body for _ in range(2)] == [b"ok"] * 2 and len(seen) == 3


@pytest.mark.parametrize("second", [{"method": "POST"}, {"method": "GET", "single_use": True}])
def test_anything_else_that_meets_the_closing_may_have_been_acted_on(keeper, second):
    (url, seen, _), transport = keeper(waits=True), Transport(CONTEXT)
    transport.send(Outgoing("GET", url), 20)
    with pytest.raises(NoReply):
        transport.send(Outgoing(url=url, **second), 20)
    assert len(seen) == 2


def test_a_refused_connection_is_known_not_to_have_been_sent():
    with socket.socket() as bound, pytest.raises(NeverSent):
        bound.bind(("127.0.0.1", 0))
        Transport(CONTEXT).send(Outgoing("POST", f"http://127.0.0.1:{bound.getsockname()[1]}"), 20)
