"""Each function answers its sample event in a fresh process, and loads nothing that it does not need."""

import json
import subprocess
import sys

import pytest

from token_broker_tools import kinds, template
from token_broker_tools.demo.sample_events import filled_in

X509, STORED_KEYS = "cryptography.x509", "token_broker.keys.material"
NEVER = ("pydantic", "token_broker_tools", "yaml")
NO_CALL_OR_KEY = ("httpx", "jwt", "joserfc", X509, STORED_KEYS, "token_broker.keys.kms")
FORBIDDEN = {
    "Psd2Authorize": NO_CALL_OR_KEY,
    "Psd2Exchange": ("jwt", "joserfc"),
    "Psd2Proxy": ("jwt", "joserfc"),
    "CheckoutAuthorize": NO_CALL_OR_KEY,
    "CheckoutIdentity": (STORED_KEYS,),
    "OauthAuthorize": ("jwt", "joserfc", X509, STORED_KEYS, "token_broker.keys.kms"),  # it reads the metadata
    "OauthExchange": ("joserfc", STORED_KEYS, "token_broker.keys.kms"),
    "OauthProxy": ("jwt", "joserfc", X509, STORED_KEYS, "token_broker.keys.kms"),
    "WorldlineToken": ("joserfc", STORED_KEYS),
    "McashMerchant": NO_CALL_OR_KEY,
    "McashCallback": NO_CALL_OR_KEY,
    "ProviderReturn": NO_CALL_OR_KEY,
    "Connections": NO_CALL_OR_KEY,
    "WebhookInbox": NO_CALL_OR_KEY,
    "MerchantApi": ("jwt", "joserfc", X509, STORED_KEYS, "token_broker.keys.kms"),
    "EndpointDelivery": NO_CALL_OR_KEY,
    "Devices": NO_CALL_OR_KEY,
    "Preflight": NO_CALL_OR_KEY,
    "EventRelay": NO_CALL_OR_KEY,
}
SCRIPT = """
import json, sys, types, app
context = types.SimpleNamespace(aws_request_id="1", get_remaining_time_in_millis=lambda: 28000)
print(json.dumps([app.handler(json.load(sys.stdin), context), list(sys.modules)]))
"""


@pytest.mark.parametrize("function", template.functions())
def test_a_sample_event_is_answered_without_a_forbidden_import(broker, function):
    folder, event = template.functions()[function].folder, filled_in(function, broker.phone, broker.sims.mcash)
    environ = broker.sandbox.environments[function]
    ran = subprocess.run(
        [sys.executable, "-B", "-c", SCRIPT],
        input=json.dumps(event),
        cwd=folder,
        env=environ,
        capture_output=True,
        text=True,
    )
    assert ran.stderr == ""
    result, modules = json.loads(ran.stdout.splitlines()[-1])
    assert result == {"batchItemFailures": []} or result["statusCode"] in (200, 201, 204, 303)
    other_kinds = [f"token_broker.providers.{kind}" for kind in kinds.NAMES if not folder.name.startswith(kind)]
    assert set(modules) & {*NEVER, *FORBIDDEN[function], *other_kinds} == set()
