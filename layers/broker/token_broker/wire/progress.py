"""How far one request got. After a failure, this decides whether the provider can have seen it."""

import ssl
from contextvars import ContextVar

_HANDSHAKE_RECORD, _FINISHED = 22, 20  # RFC 8446, appendix B


class Progress:
    def __init__(self) -> None:
        self.connected = False  # false on a kept connection
        self.sent = 0  # how often the writing of the request began
        self.answered = False
        self._handshake: list[tuple[str, int, int]] = []
        _current.set(self)

    def trace(self, event: str, _details: object) -> None:
        """For httpx's `trace` extension."""
        self.connected |= event == "connection.connect_tcp.started"
        self.sent += event == "http11.send_request_headers.started"
        self.answered |= event == "http11.receive_response_headers.complete"

    @property
    def only_sent_unconfirmed(self) -> bool:
        """Under TLS 1.3 a client writes its request before the server has judged its certificate.

        A server that refuses it then has read nothing. One that asks after the handshake has read the request,
        and its asking shows here as a handshake message after the client's first Finished.
        """
        finished = ("write", ssl.TLSVersion.TLSv1_3, _FINISHED)
        unconfirmed = self._handshake.count(finished) == 1 and self._handshake[-1] == finished
        return unconfirmed and self.connected and self.sent == 1 and not self.answered


_current: ContextVar[Progress] = ContextVar("progress")


def watch_handshakes(context: ssl.SSLContext) -> None:
    """Python has no public form of this hook. Without it, no handshake would count as unconfirmed, which is safe."""
    context._msg_callback = _note  # type: ignore[attr-defined]


def _note(_socket: object, direction: str, version: int, record: int, message: int, _data: bytes) -> None:
    if record == _HANDSHAKE_RECORD and (progress := _current.get(None)):
        progress._handshake.append((direction, version, message))
