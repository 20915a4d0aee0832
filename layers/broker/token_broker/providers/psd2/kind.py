"""The `psd2` kind: banks."""

from token_broker.core.kinds import Kind
from token_broker.providers.psd2 import metadata
from token_broker.providers.psd2.orders import Psd2FlowRequest
from token_broker.providers.psd2.settings import Settings

KIND = Kind(
    declared_in=__file__,
    settings=Settings,
    start=Psd2FlowRequest,
    default_preset="magnet",
    example="magnet",
    fetch_metadata=metadata.fetch,
)
