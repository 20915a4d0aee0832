"""The five ways in which an outside call goes wrong, made on the wire so that the SDK's own retries run."""

import json
import signal
import time
from types import SimpleNamespace

import httpx
from botocore.awsrequest import AWSResponse
from botocore.exceptions import ConnectionClosedError, EndpointConnectionError

from tests.support.harness import Death
from token_broker.wire.messages import Incoming

FAULTS = ("refused", "lost", "throttled", "drips", "death")


def aws_reply(status, body):
    content = json.dumps(body).encode()
    return AWSResponse("", status, {}, SimpleNamespace(stream=lambda **_: [content]))


def inject(fault, service, proceed):
    provider = service == "provider"
    if fault == "refused":
        raise httpx.ConnectError("refused") if provider else EndpointConnectionError(endpoint_url="")
    if fault == "throttled":
        return (
            Incoming(429, {"retry-after": "1"}, b"") if provider else aws_reply(400, {"__type": "ThrottlingException"})
        )
    proceed()
    if fault == "lost":
        raise httpx.ReadError("lost") if provider else ConnectionClosedError(endpoint_url="")
    if fault == "death":
        raise Death
    # The caller's deadline is brought forward, and must be what ends the wait. test_limits drips real bytes.
    assert signal.setitimer(signal.ITIMER_REAL, 0.002)[0] > 0, "this call has no deadline"
    time.sleep(5)
    raise AssertionError("the deadline did not end the call")


def failing(service, operation=None, fault="refused", times=None):
    """For `InProcess.around`: these calls fail, always or the first few times."""
    seen = []

    def around(called, what, proceed):
        if called == service and operation in (None, what) and (times is None or len(seen) < times):
            seen.append(what)
            return inject(fault, called, proceed)
        return proceed()

    return around


def healthy(service, operation, proceed):
    return proceed()
