"""The broker as the operator's server sees it: for itself, and for one of its users."""

import re
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

import httpx

from token_broker_client.api import Api
from token_broker_client.errors import BrokerError, read
from token_broker_client.records import Connection, Device, Flow, Json, Provider, path_of, segment
from token_broker_client.transport import Call, Transport

_POLL_SECONDS = 2
_TIMEOUT_SECONDS = 35  # a little more than the gateway allows


class Broker:
    """Make one and keep it. Threads may share it."""

    def __init__(
        self,
        url: str,
        token: Callable[[], str],
        *,
        retries: int = 3,
        http: httpx.Client | None = None,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        """`url` is the broker's public URL, without /v1. `token` is a MachineToken, or a function of your own."""
        self._owns_http = http is None
        http = http or httpx.Client(timeout=_TIMEOUT_SECONDS)
        self._transport = Transport(http, url.removesuffix("/"), token, retries, sleep)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        if self._owns_http:
            self._transport.http.close()

    def user(self, subject: str, *, ip_address: str | None = None) -> "User":
        """`subject` is the `sub` of the user's login token. Give `ip_address` while the user is present."""
        # HTTP drops a header's outer spaces, which would make this another user.
        if not (subject and subject.isascii() and subject.isprintable() and subject == subject.strip()):
            raise BrokerError("invalid_request", "a subject is printable ASCII, with no space at either end")
        headers = {"Broker-Subject": subject} | ({"PSU-IP-Address": ip_address} if ip_address else {})
        return User(replace(self._transport, headers=headers))

    def providers(self) -> list[Provider]:
        reply = self._transport.send(Call("GET", "/v1/providers"))
        return read(reply, lambda json: [Provider.read(each) for each in json["providers"]])

    def api(self, root: str) -> Api:
        """The routes under a path that concerns no user, such as /v1/merchant/shop/api."""
        return Api(self._transport, root)

    def callback(self, provider: str, callback_id: str) -> Json:
        """The webhook that a `callback.received` event is about."""
        return read(self._transport.send(Call("GET", f"{path_of(provider)}/callbacks/{segment(callback_id)}")), dict)


class User:
    """Get one from `Broker.user`."""

    def __init__(self, transport: Transport) -> None:
        self._transport = transport

    def start(self, provider: str, fields: Mapping[str, Any], *, idempotency_key: str | None = None) -> Flow:
        """Begins a flow. Send the browser to its `authorize_url`, or `wait` for one that has none."""
        pays = fields.get("service") in ("PIS", "SBS")
        key = idempotency_key if pays else idempotency_key or str(uuid.uuid4())
        call = Call("POST", f"{path_of(provider)}/flows", dict(fields), idempotency_key=key, harmless=not pays)
        return self._flow(provider, call)

    def ask_permission(self, provider: str, fields: Mapping[str, Any], *, idempotency_key: str | None = None) -> Flow:
        """Begins a flow with a prompt in the customer's mCASH app. Then `wait` for it."""
        path = f"{path_of(provider)}/permission-requests"
        return self._flow(provider, Call("POST", path, dict(fields), idempotency_key=idempotency_key))

    def complete(self, provider: str, flow_id: str, link: str, *, payment_wait: float = 30) -> Flow:
        """`link` is where the browser came back. If the result has an `authorize_url`, it must go there next.

        Take `flow_id` from the user's session, and not from the link, which anyone can write.
        """
        given = dict(parse_qsl(urlsplit(link).query))
        if given.get("flow") != flow_id or "ticket" not in given:
            raise BrokerError("invalid_ticket", "the link is not this flow's return")
        path = f"{path_of(provider)}/flows/{segment(flow_id)}/complete"
        while True:
            try:
                flow = self._flow(provider, Call("POST", path, {"ticket": given["ticket"]}, harmless=True))
            except BrokerError as error:
                # If the error has ended the flow, the flow tells more: what became of a payment.
                if error.retryable or (flow := self.flow(provider, flow_id)).status == "pending":
                    raise
            if flow.status != "pending":
                return self.wait(flow, payment_wait=payment_wait)
            if flow.authorize_url or flow.message:
                return flow
            self._transport.sleep(_POLL_SECONDS)  # the user is back, and the bank has not made up its mind

    def flow(self, provider: str, flow_id: str) -> Flow:
        return self._flow(provider, Call("GET", f"{path_of(provider)}/flows/{segment(flow_id)}"))

    def wait(self, flow: Flow, *, payment_wait: float = 30) -> Flow:
        """Reads the flow until it has ended, and a payment for `payment_wait` seconds more. A failure is raised."""
        while flow.outcome == "waiting" or (flow.outcome == "unsettled" and payment_wait >= _POLL_SECONDS):
            if flow.outcome == "unsettled":
                payment_wait -= _POLL_SECONDS
            self._transport.sleep(_POLL_SECONDS)
            flow = self.flow(flow.provider, flow.id)
        if flow.outcome != "failed":
            return flow
        if flow.error_code:
            raise BrokerError(flow.error_code, flow.json["error"]["detail"])
        raise BrokerError("flow_expired", "the flow ran out of time; start a new one")

    def api(self, of: Connection | str) -> Api:
        """The provider's API behind a connection, or the routes under a path."""
        root = of if isinstance(of, str) else f"{path_of(of.provider)}/connections/{segment(of.id)}/api"
        return Api(self._transport, root)

    def request_payment(self, connection: Connection, payment: Mapping[str, Any], *, idempotency_key: str) -> Json:
        """Asks an mCASH connection's customer to pay."""
        path = f"{path_of(connection.provider)}/connections/{segment(connection.id)}/payment-requests"
        return read(self._transport.send(Call("POST", path, dict(payment), idempotency_key=idempotency_key)), dict)

    def connections(self, provider: str | None = None) -> list[Connection]:
        """All of the user's connections, or those at one provider."""
        query, found = {"provider": provider} if provider else {}, []
        while True:
            page = self._transport.send(Call("GET", "/v1/connections", query=query))
            found += read(page, lambda json: [Connection.read(each) for each in json["connections"]])
            if not (cursor := page.json().get("next")):
                return found
            query["cursor"] = cursor

    def connection(self, connection_id: str) -> Connection:
        return read(self._transport.send(Call("GET", _member("connections", connection_id))), Connection.read)

    def import_connection(self, provider: str, tokens: Mapping[str, Any]) -> Connection:
        """Hands over tokens that the user already has."""
        call = Call("POST", f"{path_of(provider)}/connections", dict(tokens), harmless=True)
        return read(self._transport.send(call), Connection.read)

    def disconnect(self, connection_id: str) -> None:
        self._remove(_member("connections", connection_id))

    def erase(self) -> None:
        """Ends all of the user's connections, and removes the user's data."""
        self._transport.send(Call("DELETE", "/v1/connections", harmless=True))

    def register_device(self, jkt: str, name: str | None = None) -> Device:
        """Check the user afresh first. Whoever gets a key registered can call as that user."""
        call = Call("POST", "/v1/devices", {"jkt": jkt, "name": name}, harmless=True)
        return read(self._transport.send(call), Device.read)

    def devices(self) -> list[Device]:
        reply = self._transport.send(Call("GET", "/v1/devices"))
        return read(reply, lambda json: [Device.read(each) for each in json["devices"]])

    def remove_device(self, device_id: str) -> None:
        self._remove(_member("devices", device_id))

    def _flow(self, provider: str, call: Call) -> Flow:
        return read(self._transport.send(call), partial(Flow.read, provider))

    def _remove(self, path: str) -> None:
        """One that is already gone is no error, since a repeat after a lost reply finds it so."""
        try:
            self._transport.send(Call("DELETE", path, harmless=True))
        except BrokerError as error:
            if error.code != "not_found":
                raise


def _member(collection: str, member_id: str) -> str:
    # Without an id, the path would be the one that erases all of the user's data.
    if not re.fullmatch(r"[A-Za-z0-9_-]+", member_id):
        raise BrokerError("invalid_request", "the id is empty or malformed")
    return f"/v1/{collection}/{member_id}"
