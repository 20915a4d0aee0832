"""The `endpoint` kind: an HTTPS URL of the operator's, to which events are sent."""

from token_broker.core.kinds import Kind
from token_broker.events.endpoints import Settings

KIND = Kind(declared_in=__file__, settings=Settings, example="backend", called_by_apps=False)
