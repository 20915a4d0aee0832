"""Token replies as servers really send them (RFC 6749, section 5).

A code or a rotated token is spent by the time its reply is read. So a reply is refused only if it holds no token
that can be used, and then whatever it does hold is handed on to be revoked.
"""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any
from urllib.parse import parse_qsl, urlencode

import msgspec
from msgspec import Struct

from token_broker.core import limits
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming, Outgoing

_VISIBLE = re.compile(r"[ -~]+")
_NUMBER = re.compile(r"\s*(-?[0-9]{1,30}(?:\.[0-9]{1,9})?)\s*")
_SECONDS_UNIT = re.compile(r"\s?s(?:ec|econds?)?\s*\Z")
_TEN_YEARS = 3650 * 86400
_NEEDS_A_KEY = {"dpop", "mac", "pop", "n_a"}  # token types that do not work as bearer tokens
_CLIENT_ERRORS = {
    *("invalid_client", "unauthorized_client", "invalid_dpop_proof"),
    "incorrect_client_credentials",  # GitHub's
}
_PASSING_ERRORS = {"server_error", "temporarily_unavailable", "slow_down"}
_DEAD_GRANT = {
    *("invalid_grant", "invalid_token", "expired_token", "invalid_refresh_token", "bad_refresh_token"),
    *("refresh_token_expired", "token_expired", "token_invalid", "token_unknown", "token_revoked"),
    *("consent_expired", "consent_invalid", "consent_unknown", "consent_revoked"),
}
_DESCRIBED_AS_DEAD = re.compile(
    r"refresh.?token (is |has |was |has been )?(already )?(expired|revoked)|(expired|revoked) refresh.?token",
    re.IGNORECASE,
)
# Only these are repeated to a caller, because a provider's own text may quote a code or a person.
KNOWN_ERRORS = frozenset(
    _CLIENT_ERRORS
    | _PASSING_ERRORS
    | {"access_denied", "cancel", "consent_required", "interaction_required", "login_required"}
    | {"invalid_grant", "invalid_request", "invalid_request_object", "invalid_scope"}
    | {"unsupported_grant_type", "unsupported_response_type"}
    | {"invalid_authorization_details", "invalid_request_uri", "use_dpop_nonce"}
    | {"invalid_binding_message", "missing_user_code", "transaction_failed", "unknown_user_id"}
    | {"bad_verification_code", "redirect_uri_mismatch", "unverified_user_email"}
)


class TokenReply(Struct, frozen=True, omit_defaults=True):
    access_token: Secret
    received_at: float
    expires_in: int | None = None
    refresh_token: Secret | None = None
    id_token: Secret | None = None
    scope: str | None = None
    authorization_details: Secret | None = None  # what was granted (RFC 9396), as JSON; it may name accounts

    @property
    def expires_at(self) -> float | None:
        return None if self.expires_in is None else self.received_at + self.expires_in

    @property
    def renew_at(self) -> float | None:
        """A little early, so that a token does not expire on its way to the provider."""
        if self.expires_in is None:
            return None
        return self.received_at + self.expires_in - min(30, self.expires_in / 10)


class Refused(BrokerError):
    """The token endpoint said no. `words` are its error codes in a form of the provider's own."""

    ending = "the provider has ended the grant"  # the cause to give where it `ends_grant`
    issued: TokenReply | None = None  # where it is the broker that refuses a reply, whose tokens are live

    def __init__(self, status: int, fields: Mapping[str, Any], words: Collection[str] = ()) -> None:
        self.error = error = _error(fields)
        self.said = said = error if error in KNOWN_ERRORS else f"status {status}"
        spoken = {word.lower() for word in (error or "", *words)}
        self.about_client = about_client = any(
            word in _CLIENT_ERRORS or word.startswith(("certificate_", "signature_")) for word in spoken
        )
        description = str(fields.get("error_description", ""))[:500]
        about_client |= not spoken & _DEAD_GRANT and "certificate" in description.lower()
        described = _DESCRIBED_AS_DEAD.search(description)
        self.ends_grant = not about_client and bool(spoken & _DEAD_GRANT or described)
        if about_client or (not self.ends_grant and status in (401, 403)):
            detail = f"the provider refused the broker's credentials ({said}); the operator must check them"
            super().__init__(Code.client_rejected, detail, retry_after=30)
        else:
            super().__init__(Code.code_rejected, f"the provider refused the grant ({said}); authorize again")

    def of_the_client(self, what: str) -> BrokerError:
        """For a grant with no user in it, which only the operator can mend."""
        detail = f"the provider refused {what} ({self.said}); the operator must check the credentials and scopes"
        return BrokerError(Code.client_rejected, detail, retry_after=30)


class Unusable(BrokerError):
    """The reply gives no access. `issued` has its tokens, which are live at the provider all the same."""

    def __init__(self, why: str, issued: TokenReply | None = None) -> None:
        super().__init__(Code.provider_reply_invalid, f"the provider's token reply {why}")
        self.issued = issued


def form_request(url: str, fields: Mapping[str, str], headers: Mapping[str, str] = {}) -> Outgoing:
    form = {"Content-Type": "application/x-www-form-urlencoded", "Accept": "application/json"}
    return Outgoing("POST", url, {**form, **headers}, urlencode(fields).encode())


def error_of(incoming: Incoming) -> str | None:
    try:
        return _error(_fields(incoming))
    except Unusable:
        return None


def client_was_refused(incoming: Incoming) -> bool:
    return incoming.status == 401 or error_of(incoming) in _CLIENT_ERRORS


def bearer_was_refused(incoming: Incoming) -> bool:
    """RFC 6750, section 3.1."""
    if incoming.status not in (400, 401, 403):
        return False
    challenge = incoming.headers.get("www-authenticate", "").lower()
    return "invalid_token" in challenge or error_of(incoming) == "invalid_token"


def read_reply(incoming: Incoming, now: float, words: Collection[str] = (), *, bound: bool = False) -> TokenReply:
    return from_fields(successful_fields(incoming, words), now, bound=bound)


def accepted_fields(incoming: Incoming, what: str) -> Mapping[str, Any]:
    """The reply of an endpoint that starts an authorization. Its errors have the token endpoint's form."""
    try:
        return successful_fields(incoming)
    except Refused as refusal:
        is_about_the_request = refusal.error in KNOWN_ERRORS and not refusal.about_client
        if refusal.code is Code.client_rejected and not is_about_the_request:
            raise
        detail = f"the provider refused {what} ({refusal.said}); check its fields, and the client's registration"
        raise BrokerError(Code.provider_rejected_request, detail) from None
    except Unusable:
        detail = f"the provider's reply to {what} has status {incoming.status}, and cannot be used"
        raise BrokerError(Code.provider_reply_invalid, detail) from None


def successful_fields(incoming: Incoming, words: Collection[str] = ()) -> Mapping[str, Any]:
    incoming.raise_for_outage()
    fields = _fields(incoming)
    error = _error(fields)
    if error in _PASSING_ERRORS:
        raise BrokerError(Code.provider_unavailable, f"the provider said {error}; repeat the call later", retry_after=2)
    if error is not None or incoming.status in (400, 401, 403) or (words and not incoming.ok):
        # A proxy that refuses the broker's certificate says so in a page, not in fields.
        raise Refused(incoming.status, fields or {"error_description": incoming.body[:500].decode("latin-1")}, words)
    if not incoming.ok:
        raise Unusable(f"has status {incoming.status}; check the token endpoint in broker.toml")
    return fields


def from_fields(fields: Mapping[str, Any], now: float, *, bound: bool = False) -> TokenReply:
    """`bound` says that the request had a DPoP proof."""
    access_token = _token(fields.get("access_token"), limits.TOKEN)
    id_token = fields.get("id_token")
    reply = TokenReply(
        access_token or Secret(""),
        now,
        seconds(fields.get("expires_in")),
        _token(fields.get("refresh_token"), limits.TOKEN),
        # One that is too large is cut, so that it can be stored and its verifier still refuses it for its size.
        Secret(id_token.strip()[: limits.ID_TOKEN + 1]) if id_token and isinstance(id_token, str) else None,
        _scope(fields.get("scope")),
        _details(fields.get("authorization_details")),
    )
    if access_token is None:
        raise Unusable(_why_no_token(fields.get("access_token")), reply if reply.refresh_token else None)
    token_type = str(fields.get("token_type")).strip().lower()
    if bound and token_type != "dpop":
        raise Unusable(
            "is for a bearer token, though DPoP is set; the operator must register the client for DPoP", reply
        )
    if not bound and token_type in _NEEDS_A_KEY:
        raise Unusable("is not for a bearer token", reply)
    return reply


def whole_number(fields: Mapping[str, Any], name: str) -> int | None:
    """For a number that something depends on, so that nonsense is refused."""
    if (value := fields.get(name)) in (None, ""):
        return None
    if (number := _number(value)) is None or number < 0:
        raise Unusable(f"has a `{name}` that is not a number of zero or more")
    return int(number)


def seconds(value: object) -> int | None:
    """A length of time that makes no sense is unknown."""
    number = _number(_SECONDS_UNIT.sub("", value[:64]) if isinstance(value, str) else value)
    return None if number is None or number < 1 else int(min(number, _TEN_YEARS))


def _number(value: object) -> float | None:
    if isinstance(value, str) and (match := _NUMBER.fullmatch(value)):
        return float(match[1])
    if isinstance(value, bool) or not isinstance(value, int | float):
        return None
    return value if isinstance(value, int) or math.isfinite(value) else None


def _scope(value: object) -> str | None:
    """One that cannot be read counts as left out, which means that it is what was asked for."""
    if isinstance(value, list) and all(isinstance(each, str) for each in value):
        value = " ".join(value)
    return value.strip() or None if isinstance(value, str) and len(value) <= limits.TOKEN else None


def _details(value: object) -> Secret | None:
    text = msgspec.json.encode(value).decode() if isinstance(value, list) else ""
    return Secret(text) if 0 < len(text) <= limits.REQUEST_BODY else None


def _fields(incoming: Incoming) -> Mapping[str, Any]:
    """The body decides the format, since servers mislabel it. Tokens are ASCII, so a stray byte spoils none."""
    text = incoming.body.decode("utf-8-sig", "replace").strip()
    if text.startswith("{"):
        try:
            return jsontext.reply_as(text.encode(), dict[str, Any])
        except jsontext.InvalidJson as error:
            if incoming.ok:
                raise Unusable(f"cannot be read: {error}") from None
            return {}
    try:
        return dict(parse_qsl(text, strict_parsing=True, max_num_fields=100))
    except ValueError:
        return {}


def _error(fields: Mapping[str, Any]) -> str | None:
    return str(fields["error"]) if fields.get("error") else None


def _token(value: object, limit: int) -> Secret | None:
    """Printable ASCII, since it goes into a header."""
    if isinstance(value, str) and len(value) <= limit and _VISIBLE.fullmatch(text := value.strip()):
        return Secret(text)
    return None


def _why_no_token(value: object) -> str:
    if value in (None, ""):
        return "has no access_token"
    if isinstance(value, str) and len(value) > limits.TOKEN:
        return f"has an access_token larger than {limits.in_words(limits.TOKEN)}"
    return "has an access_token that is not printable ASCII"
