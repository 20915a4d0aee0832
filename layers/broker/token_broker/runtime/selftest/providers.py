"""Meets a provider: a TLS handshake with each of its hosts, then its public documents. No secret or token is sent."""

import importlib
import socket
import ssl
from functools import partial
from typing import Any
from urllib.parse import SplitResult, urlsplit

from token_broker.core.deadline import within
from token_broker.core.errors import NeverSent
from token_broker.core.kinds import Kind
from token_broker.runtime.process import Runtime
from token_broker.runtime.provider import Provider, tls_context_for
from token_broker.wire import tls

_HANDSHAKE_SECONDS = 5.0
_WAIT_FOR_A_REFUSAL = 0.5


def configured(runtime: Runtime, label: str) -> Provider[Any]:
    return Provider(runtime, label, _kind(runtime, label).settings)


def reach(runtime: Runtime, label: str) -> list[str]:
    """Gives the origins that took a handshake, and the names of the documents that were read."""
    provider = configured(runtime, label)
    context = tls_context_for(provider.settings.ca_bundle, provider.tls_identity())
    # An endpoint gets no token, so its `url` is no destination.
    urls = [*provider.settings.destinations().values(), getattr(provider.settings, "url", None)]
    hosts = {parts.netloc: parts for parts in map(urlsplit, filter(None, urls)) if parts.scheme == "https"}
    for name, parts in hosts.items():
        try:
            within(min(_HANDSHAKE_SECONDS, runtime.time_left()), partial(_shake_hands, context, parts))
        except ssl.SSLError as error:
            raise NeverSent(f"at {name}, {tls.handshake_failure(error)}") from None
        except OSError as error:
            advice = "check the URL, the provider's list of allowed addresses, and in a VPC the way out"
            raise NeverSent(f"{name} takes no connection ({type(error).__name__}); {advice}") from None
    fetch = _kind(runtime, label).fetch_metadata
    return [f"TLS with {name}" for name in hosts] + (fetch(runtime, label) if fetch else [])


def _shake_hands(context: ssl.SSLContext, url: SplitResult) -> None:
    with (
        socket.create_connection((url.hostname, url.port or 443), _HANDSHAKE_SECONDS) as plain,
        context.wrap_socket(plain, server_hostname=url.hostname) as secured,
    ):
        if secured.version() != "TLSv1.3":
            return
        # Under TLS 1.3 the server judges the client's certificate only after the client is done.
        secured.settimeout(_WAIT_FOR_A_REFUSAL)
        try:
            secured.recv(1)
        except OSError as error:
            if tls.certificate_refusal(tls.error_behind(error)):
                raise


def _kind(runtime: Runtime, label: str) -> Kind:
    runtime.config.require(label)  # so that only the configuration can name a module
    kind: Kind = importlib.import_module(f"token_broker.providers.{label.partition('.')[0]}.kind").KIND
    return kind
