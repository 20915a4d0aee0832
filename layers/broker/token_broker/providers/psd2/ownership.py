"""Whose a consent, payment or basket is.

It becomes an owner's when the broker creates it for them, or when they complete its authorization.
Merely naming an id claims nothing, or anyone could lock others out of theirs.
"""

from collections.abc import Iterable
from typing import ClassVar

from token_broker.api.call import Call
from token_broker.core.errors import BrokerError, Code
from token_broker.core.identifiers import derived_id
from token_broker.providers.psd2.bank import Bank
from token_broker.store.rows import Key, Record, Row, Table


class Resource(Record, frozen=True):
    TYPE: ClassVar[str] = "resource"


def row_for(bank: Bank, owner: str, service: str, resource_id: str) -> Row[Resource]:
    # Without case, since a bank may read a UUID either way.
    key = Key(Table.CONNECTIONS, f"psd2#resource#{derived_id(bank.first_label, service, resource_id.lower())}")
    ttl = int(bank.runtime.now()) + (bank.settings.grant_lifetime_days + 30) * 86400
    return Row(key, bank.kind, Resource(), owner, ttl)


def require_own(call: Call, bank: Bank, service: str, resource_ids: Iterable[str]) -> None:
    for resource_id in resource_ids:
        row = call.runtime.store.get(row_for(bank, call.caller.owner, service, resource_id).key, Resource)
        if row is None or row.owner != call.caller.owner:
            detail = "a basket may hold only payments and consents that this user created or authorized here"
            raise BrokerError(Code.resource_not_owned, detail)
