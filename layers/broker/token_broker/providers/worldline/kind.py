"""The `worldline` kind: counted bearer tokens."""

from token_broker.core.kinds import Kind
from token_broker.providers.worldline.settings import Settings

KIND = Kind(declared_in=__file__, settings=Settings)
