"""The `merchant` kind: Paytrail, Vipps MobilePay and Worldline Direct."""

from token_broker.core.kinds import Kind
from token_broker.providers.merchant.settings import Settings

KIND = Kind(declared_in=__file__, settings=Settings, example="paytrail")
