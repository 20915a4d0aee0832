"""What the doctor may ask a function to try, and the answer.

A probe carries no URL and nothing to sign or to store. A result carries no secret and no stored value.
"""

from typing import Literal

from msgspec import Struct

from token_broker.store.rows import Table

MARK = "self-test"  # the sort key of every row that is tried, which no record has

RowAction = Literal["GetItem", "PutItem", "UpdateItem", "DeleteItem", "ConditionCheckItem"]
KeyUse = Literal["secret", "tls", "sign", "decrypt", "publish"]


class _Probe(Struct, frozen=True, tag=True, tag_field="probe"):
    pass


class Load(_Probe, frozen=True):
    """Imports the libraries that a function otherwise loads at their first use."""


class TouchRow(_Probe, frozen=True):
    table: Table
    action: RowAction
    pk: str = MARK  # a role may be limited to the keys that begin a certain way
    unsealed_only: bool = False


class Query(_Probe, frozen=True):
    table: Table
    index: str | None = None


class Transact(_Probe, frozen=True):
    """Puts a flow and a connection together, as `complete` does."""

    kind: str


class Seal(_Probe, frozen=True):
    kind: str


class UseKey(_Probe, frozen=True):
    label: str  # of the provider whose section names it
    reference: str
    use: KeyUse
    algorithm: str | None = None


class SeeQueue(_Probe, frozen=True):
    """Reads the attributes of the function's own job queue."""


class Reach(_Probe, frozen=True):
    """The one probe that leaves AWS. It goes where the deployed configuration says."""

    label: str


Probe = Load | TouchRow | Query | Transact | Seal | UseKey | SeeQueue | Reach


class Result(Struct, frozen=True, omit_defaults=True):
    problem: str | None = None  # in the broker's own words
    aws_error: str | None = None  # such as "kms.sign: AccessDeniedException"
    reached: list[str] = []
