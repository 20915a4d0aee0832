"""A bank's token and revocation endpoints."""

from collections.abc import Mapping

from token_broker.connections.records import Tokens
from token_broker.core.errors import BrokerError, Code
from token_broker.core.secret import Secret
from token_broker.core.telemetry import Metric
from token_broker.oauth import tokens
from token_broker.oauth.tokens import TokenReply
from token_broker.providers.psd2.bank import Bank, message_codes
from token_broker.wire.messages import with_query

DEAD_TOKEN_CODES = frozenset({"TOKEN_EXPIRED", "TOKEN_INVALID", "TOKEN_UNKNOWN"})


def redeem(bank: Bank, code: str, redirect_uri: str, verifier: Secret) -> TokenReply:
    fields = {"code": code, "redirect_uri": redirect_uri, "code_verifier": verifier.reveal()}
    return _request_token(bank, {"grant_type": bank.settings.grant_type, **fields})


def refresh(bank: Bank, refresh_token: Secret) -> TokenReply:
    return _request_token(bank, {"grant_type": "refresh_token", "refresh_token": refresh_token.reveal()})


def revoke(bank: Bank, stored: Tokens) -> None:
    """RFC 7009. Returns once the bank has revoked the tokens or says that they are dead already."""
    url = bank.endpoints().revocation_endpoint
    for hint, token in (("refresh_token", stored.refresh_token), ("access_token", stored.access_token)):
        if url is None or token is None:
            continue
        headers = bank.headers()
        if bank.settings.revocation_bearer:
            headers["Authorization"] = f"Bearer {stored.access_token.reveal()}"
        fields = {"token": token.reveal(), "token_type_hint": hint, "client_id": bank.settings.client_id}
        incoming = bank.send(tokens.form_request(url, fields, headers))
        incoming.raise_for_outage()
        error = tokens.error_of(incoming)
        if error in ("invalid_token", "invalid_grant") or message_codes(incoming) & DEAD_TOKEN_CODES:
            continue
        if error == "unsupported_token_type" and stored.refresh_token is not None and hint == "access_token":
            continue  # RFC 7009 lets a server revoke refresh tokens only
        if error is not None or not incoming.ok:
            bank.runtime.log.count(Metric.PROVIDER_FAILURES)
            raise BrokerError(Code.provider_unavailable, f"the bank answered a revocation with {incoming.status}")


def _request_token(bank: Bank, fields: Mapping[str, str]) -> TokenReply:
    url, fields = bank.endpoints().token_endpoint, {**fields, "client_id": bank.settings.client_id}
    if bank.settings.token_request == "query":
        url, fields = with_query(url, fields), {}
    return tokens.read_reply(bank.send(tokens.form_request(url, fields, bank.headers())), bank.runtime.now())
