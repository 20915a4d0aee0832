"""Whose a consent, payment or basket is.

It becomes an owner's when the broker creates it for them, or when they complete its authorization.
Merely naming an id claims nothing, or anyone could lock others out of theirs.
"""

from typing import ClassVar

from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import derived_id
from token_broker.providers.psd2.bank import Bank
from token_broker.providers.psd2.records import BankFlow
from token_broker.store.rows import Key, Record, Row, Table
from token_broker.store.tables import Claim


class Resource(Record, frozen=True):
    """Its fields are what a later flow for the same resource cannot learn from the bank."""

    TYPE: ClassVar[str] = "resource"

    payments: str | None = None
    confirmation: str | None = None


def claim(bank: Bank, row: Row[BankFlow], *, take: bool = True) -> Claim:
    flow = row.data
    claimed = claim_of(bank, row.owner or "", flow.service, flow.resource_id or "").row
    return Claim(claimed.changed(payments=flow.payments, confirmation=flow.authorisation.confirmation), take)


def claim_of(bank: Bank, owner: str, service: str, resource_id: str) -> Claim:
    ttl = int(bank.runtime.now()) + (bank.settings.grant_lifetime_days + 30) * 86400
    return Claim(Row(_key(bank, service, resource_id), bank.kind, Resource(), owner, ttl))


def find(bank: Bank, service: str, resource_id: str) -> Row[Resource] | None:
    return bank.runtime.store.get(_key(bank, service, resource_id), Resource)


def is_anothers(bank: Bank, row: Row[BankFlow]) -> bool:
    """A flow may name an id that is no one's yet, and someone else may then authorize it."""
    claimed = find(bank, row.data.service, row.data.resource_id or "")
    return claimed is not None and claimed.owner != row.owner


def require_own(bank: Bank, owner: str, service: str, resource_id: str, what: str) -> Resource:
    row = find(bank, service, resource_id)
    if row is None or row.owner != owner:
        detail = f"{what} only payments and consents that this user created or authorized here"
        raise BrokerError(Code.resource_not_owned, detail)
    return row.data


def _key(bank: Bank, service: str, resource_id: str) -> Key:
    # Without case, since a bank may read a UUID either way.
    return Key(Table.CONNECTIONS, f"psd2#resource#{derived_id(bank.first_label, service, resource_id.lower())}")
