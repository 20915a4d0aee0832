"""Token requests, and token replies as servers really send them (RFC 6749, sections 4.1.3 and 5)."""

import base64
import re
from collections.abc import Mapping
from typing import Any, Literal
from urllib.parse import parse_qsl, urlencode

from msgspec import Struct

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_VISIBLE = re.compile(r"[!-~](?:[ -~]*[!-~])?")
_NUMBER = re.compile(r"\s*-?[0-9]{1,30}(?:\.[0-9]{1,9})?\s*")
_TEN_YEARS = 3650 * 86400
_CLIENT_ERRORS = {"invalid_client", "unauthorized_client"}
_PASSING_ERRORS = {"server_error", "temporarily_unavailable", "slow_down"}
# Only these are repeated to a caller, because a provider's own text may quote a code or a person.
KNOWN_ERRORS = frozenset(
    _CLIENT_ERRORS
    | _PASSING_ERRORS
    | {"access_denied", "cancel", "consent_required", "interaction_required", "login_required"}
    | {"invalid_grant", "invalid_request", "invalid_request_object", "invalid_scope"}
    | {"unsupported_grant_type", "unsupported_response_type"}
)


class TokenReply(Struct, frozen=True, omit_defaults=True):
    access_token: Secret
    received_at: float
    expires_in: int | None = None
    refresh_token: Secret | None = None
    id_token: Secret | None = None
    scope: str | None = None

    @property
    def expires_at(self) -> float | None:
        return None if self.expires_in is None else self.received_at + self.expires_in


class Refused(BrokerError):
    """The token endpoint said no."""

    def __init__(self, status: int, error: str | None) -> None:
        self.error = error
        self.said = said = error if error in KNOWN_ERRORS else f"status {status}"
        if error in _CLIENT_ERRORS or (error != "invalid_grant" and status in (401, 403)):
            detail = f"the provider refused the broker's credentials ({said}); the operator must check them"
            super().__init__(Code.client_rejected, detail, retry_after=30)
        else:
            super().__init__(Code.code_rejected, f"the provider refused the grant ({said}); authorize again")


def form_request(url: str, fields: Mapping[str, str], headers: Mapping[str, str] = {}) -> Outgoing:
    form = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    return Outgoing("POST", url, {**form, **headers}, urlencode(fields).encode())


def request_with_secret(
    url: str, fields: Mapping[str, str], client_id: str, secret: Secret, method: Literal["basic", "body"]
) -> Outgoing:
    if method == "body":
        return form_request(url, {**fields, "client_id": client_id, "client_secret": secret.reveal()})
    # The providers' specifications join the two as they are, without RFC 6749's form encoding.
    credentials = base64.b64encode(f"{client_id}:{secret.reveal()}".encode()).decode()
    return form_request(url, fields, {"Authorization": f"Basic {credentials}"})


def error_of(incoming: Incoming) -> str | None:
    return _error(_fields(incoming))


def client_was_refused(incoming: Incoming) -> bool:
    return incoming.status == 401 or error_of(incoming) in _CLIENT_ERRORS


def bearer_was_refused(incoming: Incoming) -> bool:
    """RFC 6750, section 3.1."""
    return "invalid_token" in incoming.headers.get("www-authenticate", "") or error_of(incoming) == "invalid_token"


def read_reply(incoming: Incoming, now: float) -> TokenReply:
    return from_fields(successful_fields(incoming), now)


def successful_fields(incoming: Incoming) -> Mapping[str, Any]:
    incoming.raise_for_outage()
    fields = _fields(incoming)
    error = _error(fields)
    if error in _PASSING_ERRORS:
        raise BrokerError(Code.provider_unavailable, f"the provider said {error}; repeat the call later", retry_after=2)
    if error is not None or incoming.status in (400, 401, 403):
        raise Refused(incoming.status, error)
    if not incoming.ok:
        raise _invalid(f"has status {incoming.status}; check the token endpoint in broker.toml")
    return fields


def from_fields(fields: Mapping[str, Any], now: float) -> TokenReply:
    access_token = _token(fields, "access_token", limits.TOKEN)
    if access_token is None:
        raise _invalid("has no access_token")
    if str(fields.get("token_type") or "bearer").lower() != "bearer":
        raise _invalid("is not for a bearer token")
    scope = fields.get("scope")
    if isinstance(scope, list) and all(isinstance(each, str) for each in scope):
        scope = " ".join(scope)
    if scope is not None and not (isinstance(scope, str) and len(scope) <= limits.CODE):
        raise _invalid("has a scope that is not short text")
    expires_in = whole_number(fields, "expires_in")
    return TokenReply(
        access_token,
        now,
        None if expires_in is None else min(expires_in, _TEN_YEARS),
        _token(fields, "refresh_token", limits.TOKEN),
        _token(fields, "id_token", limits.ID_TOKEN),
        scope or None,
    )


def whole_number(fields: Mapping[str, Any], name: str) -> int | None:
    value = fields.get(name)
    if value is None or value == "":
        return None
    if isinstance(value, str) and _NUMBER.fullmatch(value):
        value = float(value)
    if isinstance(value, bool) or not isinstance(value, int | float) or value < 0:
        raise _invalid(f"has a `{name}` that is not a number of zero or more")
    return int(value)


def _fields(incoming: Incoming) -> Mapping[str, Any]:
    """The body decides the format, since servers mislabel it."""
    body = incoming.body.removeprefix(b"\xef\xbb\xbf").strip()
    if body.startswith(b"{"):
        try:
            return jsontext.parse_as(body, dict[str, Any])
        except jsontext.InvalidJson as error:
            if incoming.ok:
                raise _invalid(f"cannot be read: {error}") from None
            return {}
    try:
        return dict(parse_qsl(body.decode(), strict_parsing=True, max_num_fields=100))
    except ValueError:
        return {}


def _error(fields: Mapping[str, Any]) -> str | None:
    return str(fields["error"]) if fields.get("error") else None


def _token(fields: Mapping[str, Any], name: str, limit: int) -> Secret | None:
    value = fields.get(name)
    if value is None or value == "":
        return None
    if isinstance(value, str) and len(value) > limit:
        raise _invalid(f"has an {name} larger than {limits.in_words(limit)}")
    if not isinstance(value, str) or not _VISIBLE.fullmatch(value):
        raise _invalid(f"has an {name} that is not printable ASCII")
    return Secret(value)


def _invalid(what: str) -> BrokerError:
    return BrokerError(Code.provider_reply_invalid, f"the provider's token reply {what}")
