"""What a bank is told when a connection ends: its consent is deleted, and its tokens are revoked."""

import msgspec

from token_broker.connections import revocation, upkeep
from token_broker.connections.access import Access
from token_broker.connections.records import Connection, Tokens
from token_broker.core.errors import BrokerError
from token_broker.oauth.revocation import revoke
from token_broker.oauth.tokens import Refused
from token_broker.providers.psd2 import addresses, ownership
from token_broker.providers.psd2.bank import Bank, refuses_the_broker
from token_broker.providers.psd2.resources import require_success
from token_broker.runtime.process import Runtime
from token_broker.store.rows import Row


def _end(runtime: Runtime, row: Row[Connection], stored: Tokens) -> None:
    """The deletion comes first, since it may need the token. Whatever becomes of it, the revocation follows at once."""
    bank = Bank(runtime, runtime.config.current(row.data.provider))
    bank.held, current, undeleted = stored.held, stored, None
    if _has_a_consent_of_its_own(bank, row):
        try:
            current = _live(bank, row, stored)
            _delete_consent(bank, row, current)
        except BrokerError as error:
            undeleted = error
    try:
        revoked = _revoke(bank, row, current)
        if undeleted is not None and not (revoked and bank.settings.user_token_for_resources):
            raise undeleted  # it can still succeed later
    except BrokerError:
        if current != stored:
            runtime.store.put(runtime.sealer.seal(row.changed(token_expires_at=0), current), insist=True)
        raise


JOB = upkeep.job(_end, lambda runtime, label: Bank(runtime, label).refresher())


def _has_a_consent_of_its_own(bank: Bank, row: Row[Connection]) -> bool:
    """Deleting a payment would cancel it. Stray tokens may name a consent that their flow had no right to."""
    details = row.data.details
    consent = details.get("resource_id", "").lower()
    if details.get("service") != "AIS" or not consent or row.data.stray:
        return False
    for other in revocation.live_beside(bank.runtime, row):
        if other.details.get("service") == "AIS" and other.details.get("resource_id", "").lower() == consent:
            return False
    claimed = ownership.find(bank, "AIS", consent)
    return claimed is None or claimed.owner == row.owner


def _live(bank: Bank, row: Row[Connection], stored: Tokens) -> Tokens:
    """An access token has usually expired by the time that its user disconnects."""
    expires_at, refresh = row.data.token_expires_at, bank.refresher()
    expired = expires_at is not None and expires_at <= bank.runtime.now()
    if not (expired and refresh and stored.refresh_token and bank.settings.user_token_for_resources):
        return stored
    try:
        reply = refresh(stored.refresh_token, stored)
    except Refused as refusal:
        if refusal.ends_grant:
            return stored
        raise
    renewed = {"access_token": reply.access_token, "refresh_token": reply.refresh_token or stored.refresh_token}
    return msgspec.structs.replace(stored, **renewed)


def _delete_consent(bank: Bank, row: Row[Connection], tokens: Tokens) -> None:
    """Any other refusal means that the consent is gone, or that this bank deletes none."""
    url = addresses.url_for(bank.settings, f"/v1/consents/{row.data.details['resource_id']}")
    incoming = bank.call_about_resource("DELETE", url, tokens.access_token)
    if incoming.outage or refuses_the_broker(incoming):
        require_success(incoming, "the deletion")


def _revoke(bank: Bank, row: Row[Connection], tokens: Tokens) -> bool:
    if not (tokens.access_token or tokens.refresh_token) or bank.endpoints().revocation_endpoint is None:
        return False
    bearer = Access(row, tokens).bearer() if bank.settings.revocation_bearer else {}
    revoke(bank, tokens.access_token, tokens.refresh_token, bearer)
    return True
