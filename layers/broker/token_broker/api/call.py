"""One request, as a route's action sees it."""

import re
from typing import Annotated

from msgspec import Meta, Struct

from token_broker.api.caller import Caller
from token_broker.api.request import Request
from token_broker.core.errors import BrokerError, Code
from token_broker.core.telemetry import Audit
from token_broker.runtime.process import Runtime
from token_broker.store import counters
from token_broker.store.rows import Table

Word = Annotated[str, Meta(pattern=r"^[A-Za-z0-9_][A-Za-z0-9_.:-]{0,63}\Z")]

_RECORD_ID = re.compile(r"[0-9a-f]{32}")


class Body(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A request body. A misspelt field is an error, not a default."""


class PublicCall:
    def __init__(self, runtime: Runtime, request: Request, label: str) -> None:
        self.runtime = runtime
        self.request = request
        self.label = label  # "kind.name"; empty on routes that name no provider
        self.kind, _, self.name = label.partition(".")
        self.body: object = None  # parsed, on a route that takes one

    def is_about(self, stored_label: str) -> bool:
        """Whether a record's provider is the one that was called, under this name or an earlier one."""
        return self.runtime.config.current(stored_label) == self.label

    def public_url(self, path: str) -> str:
        return self.request.public_url(self.runtime.environ, path)

    def redirect_uri(self) -> str:
        return self.public_url(f"/v1/return/{self.kind}/{self.name}")


class Call(PublicCall):
    def __init__(self, runtime: Runtime, request: Request, label: str, caller: Caller) -> None:
        super().__init__(runtime, request, label)
        self.caller = caller

    @property
    def names_a_user(self) -> bool:
        return "broker-subject" in self.request.headers

    def record_id(self, what: str) -> str:
        if not _RECORD_ID.fullmatch(found := self.request.path["id"]):
            raise not_found(what)
        return found

    def audit(
        self, action: str, *, flow: str | None = None, connection: str | None = None, device: str | None = None
    ) -> None:
        self.runtime.log.audit.append(Audit(action, self.caller.owner, flow, connection, device))

    def limit_rate(self, table: Table, most: int, what: str) -> None:
        """A trusted app is counted apart, so that a user's phone cannot use up the server's allowance."""
        caller = self.caller
        if caller.app.trusted:
            what, most = f"{what} by trusted apps", self.runtime.options.trusted_per_minute
        bucket = f"rate#{'trusted' if caller.app.trusted else 'user'}#{caller.owner}"
        counters.limit_rate(self.runtime.store, table, bucket, most, what)


def not_found(what: str) -> BrokerError:
    """The same whatever the cause, so that it tells nothing about other users."""
    causes = "another user's, app's or device's" if what == "flow" else "another user's"
    detail = f"no such {what}; it is gone or {causes}. A trusted app names its user with Broker-Subject"
    return BrokerError(Code.not_found, detail)
