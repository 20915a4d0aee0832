"""Whether the user is present, which a bank learns from PSU-IP-Address alone."""

from ipaddress import ip_address

from token_broker.api.call import Call
from token_broker.core.errors import BrokerError, Code


def user_address(call: Call) -> str | None:
    """A phone is its user, unless it says that it works in the background. A server must name the address."""
    headers = call.request.headers
    present = headers.get("broker-user-present", "true").lower()
    if present not in ("true", "false"):
        raise BrokerError(Code.invalid_request, "Broker-User-Present must be true or false")
    if present == "false":
        return None
    if not call.caller.app.trusted:
        return call.request.source_ip
    if (named := headers.get("psu-ip-address")) is None:
        return None
    try:
        return str(ip_address(named.replace("%", "!")))  # an IPv6 zone may hold any text, so none is taken
    except ValueError:
        raise BrokerError(Code.invalid_request, "PSU-IP-Address must be one IP address") from None
