"""The `webhook` kind: a public URL that takes one provider's signed webhooks."""

from token_broker.core.kinds import Kind
from token_broker.providers.webhook.settings import Settings

KIND = Kind(declared_in=__file__, settings=Settings, example="paytrail")
