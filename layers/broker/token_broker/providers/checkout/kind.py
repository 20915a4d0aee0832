"""The `checkout` kind: strong identification in Finland."""

from token_broker.core.kinds import Kind
from token_broker.providers.checkout import metadata
from token_broker.providers.checkout.authorize import CheckoutFlowRequest
from token_broker.providers.checkout.settings import Settings

KIND = Kind(
    declared_in=__file__,
    settings=Settings,
    start=CheckoutFlowRequest,
    default_preset="checkout",
    fetch_metadata=metadata.fetch,
)
