"""The `mcash` kind: the mCASH and Settle wallet."""

from token_broker.core.kinds import Kind
from token_broker.providers.mcash.login import McashFlowRequest
from token_broker.providers.mcash.settings import Settings

KIND = Kind(declared_in=__file__, settings=Settings, start=McashFlowRequest, default_preset="mcash")
