"""A row that can have work due on it."""

from collections.abc import Callable
from typing import Generic, TypeVar

from msgspec import Struct

from token_broker.runtime.process import Runtime
from token_broker.store.rows import Lease, Record, Row, Table


class Retried(Record, frozen=True, kw_only=True):
    provider: str
    origins: dict[str, str] = {}  # where the provider was when it issued what the row holds; empty in format 1
    attempts: int = 0
    lease: Lease | None = None  # while it is held, no job touches the row


R = TypeVar("R", bound=Retried)


class Job(Struct, Generic[R], frozen=True):
    """`run` gets a row that is already put off. It ends the job by deleting the row or clearing its `due`."""

    table: Table
    shape: type[R]
    run: Callable[[Runtime, Row[R]], None]
    holds_a_grant: bool = True  # it is not run while the provider is gone, or is not where it was
