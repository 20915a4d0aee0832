"""Calling a bank with a connection's token, and revoking the tokens of ended connections."""

from urllib.parse import quote, urlsplit

import msgspec

from token_broker.api import passthrough
from token_broker.api.call import Call
from token_broker.api.passthrough import Passed
from token_broker.api.replies import Reply
from token_broker.api.service import Route
from token_broker.connections import access, records, upkeep
from token_broker.connections.access import Access
from token_broker.connections.records import Connection, Tokens
from token_broker.jobs.queue import Jobs
from token_broker.oauth import grants, tokens
from token_broker.oauth.revocation import revoke
from token_broker.providers.psd2 import presence
from token_broker.providers.psd2.bank import Bank, message_codes
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row
from token_broker.wire import jsontext
from token_broker.wire.messages import Incoming

_DEAD_TOKEN_CODES = {"TOKEN_EXPIRED", "TOKEN_INVALID", "TOKEN_UNKNOWN"}
_DEAD_CONSENT_CODES = {"CONSENT_EXPIRED", "CONSENT_INVALID", "CONSENT_UNKNOWN"}


def call_bank(call: Call) -> Reply:
    """Call the bank's API: accounts, balances, transactions, or the status of the connection's resource."""
    bank = Bank(call.runtime, call.label)
    passed, address = passthrough.read(call.request), presence.user_address(call)
    return passthrough.once(call, passed, lambda: _call(call, bank, passed, address))


def _call(call: Call, bank: Bank, passed: Passed, address: str | None) -> Reply:
    row = records.load(call)
    details = row.data.details
    rules = next((rules for service, rules in bank.settings.allow.items() if service == details["service"]), ())
    passed.require(rules, {"resource_id": details["resource_id"]})
    granted, incoming = access.send_with_token(
        call,
        row,
        (lambda token, _: grants.refresh(bank, token)) if bank.settings.refresh else None,
        lambda granted: _send(bank, passed, granted, address),
        lambda _, incoming: _token_is_dead(incoming),
    )
    codes = message_codes(incoming) & _DEAD_CONSENT_CODES if 400 <= incoming.status < 500 else set()
    if codes and not (codes == {"CONSENT_INVALID"} and _consent_may_hold(bank, granted)):
        access.end(call, granted.row, f"the bank said {min(codes)}")
    reply = passthrough.relay(incoming, granted.tokens.access_token)
    return _with_next_link(call, bank, passed, reply)


def _revoke(runtime: Runtime, row: Row[Connection], stored: Tokens) -> None:
    bank = Bank(runtime, runtime.config.current(row.data.provider))
    bearer = Access(row, stored).bearer() if bank.settings.revocation_bearer else {}
    revoke(bank, stored.access_token, stored.refresh_token, bearer)


revoke_ended = Jobs("psd2", upkeep.job(_revoke))


def _send(bank: Bank, passed: Passed, granted: Access, address: str | None) -> Incoming:
    headers = bank.headers() | granted.bearer()
    if granted.row.data.details["service"] == "AIS":
        headers["Consent-ID"] = granted.row.data.details["resource_id"]
    if address is not None:
        headers["PSU-IP-Address"] = address
    return passthrough.send(bank, bank.signed(passed.to(bank.api_url, headers)))


def _consent_may_hold(bank: Bank, granted: Access) -> bool:
    """Banks also say CONSENT_INVALID of a good consent that does not cover the account or the service asked for."""
    if granted.row.data.details["service"] != "AIS":
        return False
    asked = Passed(
        "GET", f"/v1/consents/{granted.row.data.details['resource_id']}/status", "", {"Accept": "application/json"}, b""
    )
    incoming = _send(bank, asked, granted, None)
    return incoming.outage or jsontext.object_or_empty(incoming.body).get("consentStatus") == "valid"


def _token_is_dead(incoming: Incoming) -> bool:
    if incoming.status not in (400, 401, 403):
        return False
    # A bare 401 may be about the certificate, which is no reason to end a user's grant.
    return tokens.bearer_was_refused(incoming) or bool(message_codes(incoming) & _DEAD_TOKEN_CODES)


def _with_next_link(call: Call, bank: Bank, passed: Passed, reply: Reply) -> Reply:
    """The bank's link to the next page points at the bank. This adds one that points at the broker."""
    if not isinstance(reply.body, bytes) or b'"next"' not in reply.body:
        return reply
    body = jsontext.object_or_empty(reply.body)
    for holder in (body.get("transactions"), body):
        match holder:
            case {"_links": {"next": {"href": str(href)}}}:
                try:
                    link = urlsplit(href)
                except ValueError:
                    break
                if link.path in ("", passed.path) or link.path == urlsplit(bank.api_url).path + passed.path:
                    url = call.public_url(call.request.raw_path) + "?" + quote(link.query, safe="=&%+")
                    return msgspec.structs.replace(reply, headers={**reply.headers, "Link": f'<{url}>; rel="next"'})
    return reply


ROUTES = (Route("ANY /v1/psd2/{name}/connections/{id}/api/{path+}", call_bank),)
