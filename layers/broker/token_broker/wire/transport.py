"""Every call to a provider. This is the only module that knows httpx.

It uses the bare transport, not a client, so there is no cookie jar to mix users, no redirect to follow,
no proxy from the environment and no log of URLs.
"""

import ssl
import zlib
from collections.abc import Iterable

import httpx

from token_broker.core import limits
from token_broker.core.deadline import within
from token_broker.core.errors import BrokerError, Code, NeverSent, NoReply
from token_broker.wire.messages import Incoming, Outgoing

_KEEP_ALIVE = httpx.Limits(max_connections=4, keepalive_expiry=15)
_HEADERS = {"User-Agent": "token-broker", "Accept-Encoding": "gzip"}
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


def tls_context(ca_bundle: str | None) -> ssl.SSLContext:
    """Trusts `ca_bundle` alone where there is one, or else the public roots."""
    if ca_bundle is None:
        context = httpx.create_ssl_context(trust_env=False)
    else:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(cadata=ca_bundle)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    return context


class Transport:
    """Kept connections under one TLS context."""

    def __init__(self, context: ssl.SSLContext) -> None:
        self._pool = httpx.HTTPTransport(verify=context, limits=_KEEP_ALIVE, trust_env=False)

    def __del__(self) -> None:
        self._pool.close()

    def send(self, outgoing: Outgoing, seconds: float) -> Incoming:
        for name, value in outgoing.headers.items():
            if not (value.isascii() and value.isprintable() and value == value.strip()):
                raise BrokerError(Code.not_configured, f"the secret for the {name} header is not printable ASCII")
        # Connecting gives up before the total deadline does, so that it is known that nothing was sent.
        timeout = {"connect": seconds * 0.4, "read": seconds, "write": seconds, "pool": seconds}
        request = httpx.Request(
            outgoing.method,
            outgoing.url,
            headers={**_HEADERS, **outgoing.headers},
            content=outgoing.body,
            extensions={"timeout": timeout},
        )
        try:
            return within(seconds, lambda: self._exchange(request, outgoing.takes_redirect))
        except (httpx.ConnectError, httpx.ConnectTimeout) as error:
            if "SSL" in str(error):
                detail = (
                    "the TLS handshake with the provider failed; the operator must check ca_bundle and certificates"
                )
                raise NeverSent(detail) from None
            raise NeverSent("the provider takes no connection; repeat the call later") from None
        except (TimeoutError, httpx.TimeoutException):
            raise NoReply(f"the provider did not answer within {seconds:.3g} seconds") from None
        except (httpx.TransportError, OSError):
            raise NoReply("the connection to the provider broke before its reply was whole") from None

    def _exchange(self, request: httpx.Request, takes_redirect: bool) -> Incoming:
        response = self._pool.handle_request(request)
        try:
            body = _joined(response.iter_raw())
        finally:
            response.close()
        if not 200 <= response.status_code < 600 or (response.is_redirect and not takes_redirect):
            detail = f"the provider answered {response.status_code}, and the broker follows no redirect"
            raise NoReply(detail, Code.provider_reply_invalid)
        headers = dict(response.headers)
        return Incoming(response.status_code, headers, _decoded(body, headers.get("content-encoding", "")))


def _joined(chunks: Iterable[bytes]) -> bytes:
    body = bytearray()
    for chunk in chunks:
        body += chunk
        _check_size(body)
    return bytes(body)


def _decoded(body: bytes, encoding: str) -> bytes:
    if not body or encoding.lower() in ("", "identity"):
        return body
    inflater = zlib.decompressobj(_GZIP_OR_ZLIB)
    try:
        plain = inflater.decompress(body, limits.PROVIDER_REPLY + 1)
    except zlib.error:
        plain = b""
    _check_size(plain)
    if not inflater.eof or inflater.unused_data:
        raise NoReply("the provider's reply could not be decompressed", Code.provider_reply_invalid)
    return plain


def _check_size(body: bytes | bytearray) -> None:
    if len(body) > limits.PROVIDER_REPLY:
        detail = f"the provider's reply is larger than {limits.in_words(limits.PROVIDER_REPLY)}"
        raise NoReply(detail, Code.provider_reply_too_large)
