"""Each role's rights, held against the released template's. A right that is added is listed here with its reason."""

import pytest

from tests.deploy.released import released_template
from tests.deploy.rights import rights_by_function, rights_in
from tests.support.sam import translated
from token_broker_tools import template


def on(target, *actions):
    return {f"{action} {target}" for action in actions}


def flows(prefix):
    return f"FlowsTable.Arn if ForAllValues:StringLike dynamodb:LeadingKeys {prefix}#*"


def keys(kind):
    return f"kms:key/* if StringLike kms:RequestAlias alias/STACK/{kind}/*"


def jobs(queue):
    own = on(f"{queue}.Arn", "sqs:SendMessage", "sqs:ReceiveMessage", "sqs:DeleteMessage", "sqs:GetQueueAttributes")
    return own | on("DeadJobs.Arn", "sqs:SendMessage")


GET, PUT, UPDATE, DELETE = (f"dynamodb:{verb}Item" for verb in ("Get", "Put", "Update", "Delete"))
QUERY = "dynamodb:Query"

DEVICES = "DevicesTable.Arn if ForAllValues:StringLike dynamodb:LeadingKeys {}#*"
CHECKS_A_PROOF = on(DEVICES.format("keys"), GET) | on(DEVICES.format("proof"), PUT)
SEES_A_CONNECTION = on(
    "ConnectionsTable.Arn if ForAllValues:StringEquals dynamodb:Attributes pk,sk,v,kind,rev,data,ttl"
    " StringEqualsIfExists dynamodb:Select SPECIFIC_ATTRIBUTES",
    GET,
)
ENDS_CONNECTIONS = on("ConnectionsTable.Arn", DELETE) | on("ConnectionsTable.Arn/index/by-due", QUERY)
NO_CALLER = ("McashCallback", "ProviderReturn", "EventRelay")

ADDED = {
    "Psd2Authorize": {"it checks the connection that a flow renews, without its tokens": SEES_A_CONNECTION},
    "CheckoutAuthorize": {"it checks the connection that a flow renews, without its tokens": SEES_A_CONNECTION},
    "CheckoutIdentity": {"it ends connections on time": ENDS_CONNECTIONS | jobs("CheckoutJobs")},
    "EventRelay": {
        "it announces devices": on(
            "DevicesTable.StreamArn", "dynamodb:DescribeStream", "dynamodb:GetRecords", "dynamodb:GetShardIterator"
        ),
        "it adds deliveries for the endpoints": on(flows("endpoint"), PUT) | on("EndpointJobs.Arn", "sqs:SendMessage"),
    },
    "Psd2Exchange": {
        "it makes signed calls to the bank, such as a payment's confirmation": on(keys("psd2"), "kms:Sign"),
        "it checks whose a consent is when it stores the connection": on(
            "ConnectionsTable.Arn", GET, "dynamodb:ConditionCheckItem"
        ),
    },
    "Psd2Proxy": {
        "it follows payments, and revokes the tokens of abandoned flows": on(flows("psd2"), GET, PUT, DELETE)
        | on("FlowsTable.Arn/index/by-due", QUERY),
        "it looks for a live connection before it ends a grant or a consent": on("ConnectionsTable.Arn", QUERY),
        "its due work goes through a queue": jobs("Psd2Jobs"),
    },
    "WorldlineToken": {"it keeps idempotency keys": on(flows("worldline"), GET, PUT, DELETE)},
    "McashMerchant": {
        "its due work goes through a queue": jobs("McashJobs"),
        "it ends connections on time": ENDS_CONNECTIONS,
    },
    "Connections": {
        "erasure strips personal data from the rows that it must keep": on("FlowsTable.Arn", UPDATE),
        "erasure removes devices": on(DEVICES.format("keys"), PUT, DELETE),
    },
}


@pytest.fixture(scope="module")
def released():
    return translated(released_template())


@pytest.fixture(scope="module")
def current():
    return translated(template.load())


def test_a_released_role_keeps_its_rights_and_gains_only_those_listed(released, current):
    now = rights_by_function(current)
    for function, before in rights_by_function(released).items():
        added = {right for rights in ADDED.get(function, {}).values() for right in rights}
        added |= set() if function in NO_CALLER else CHECKS_A_PROOF
        assert (function, now[function] - before, before - now[function]) == (function, added, set())


def test_the_standard_kinds_roles_have_these_rights_and_no_more(current):
    now = rights_by_function(current)
    # The trust in Lambda, the log, the VPC and sealing are what a bank's functions have.
    common = {
        right.replace("psd2", "oauth")
        for right in now["Psd2Authorize"]
        if not any(own in right for own in ("FlowsTable", "ConnectionsTable", "RequestAlias", "secret"))
    }
    common |= on("secretsmanager:secret:STACK/oauth/*", "secretsmanager:GetSecretValue")
    common |= on(keys("oauth"), "kms:Sign", "kms:GetPublicKey") | on(flows("oauth"), GET, PUT)
    holds_tokens = common | on("ConnectionsTable.Arn", GET, PUT) | on(keys("oauth"), "kms:Decrypt")
    assert now["OauthAuthorize"] == common | on(flows("oauth"), DELETE) | on(flows("rate"), UPDATE) | SEES_A_CONNECTION
    assert now["OauthExchange"] == holds_tokens
    assert now["OauthProxy"] == (
        holds_tokens
        | on(flows("oauth"), DELETE)
        | on("ConnectionsTable.Arn", DELETE, QUERY)
        | on("FlowsTable.Arn/index/by-due", QUERY)
        | on("ConnectionsTable.Arn/index/by-due", QUERY)
        | jobs("OauthJobs")
    )


def test_the_webhook_merchant_and_endpoint_roles_have_these_rights_and_no_more(current):
    now = rights_by_function(current)
    runs = now["Preflight"]  # the trust in Lambda, and the log
    joins_the_vpc = {right for right in now["Psd2Proxy"] if "ec2:" in right}

    def secrets(kind):
        return on(f"secretsmanager:secret:STACK/{kind}/*", "secretsmanager:GetSecretValue")

    def seals(kind):
        own = (right for right in now["Psd2Proxy"] if "EncryptionContext" in right or "KeysTable" in right)
        return {right.replace("psd2", kind) for right in own}

    callbacks = on("CallbacksTable.Arn if ForAllValues:StringLike dynamodb:LeadingKeys webhook.*", GET, PUT)
    assert now["WebhookInbox"] == runs | CHECKS_A_PROOF | secrets("webhook") | seals("webhook") | callbacks
    assert now["MerchantApi"] == (
        (runs | joins_the_vpc | CHECKS_A_PROOF | secrets("merchant") | seals("merchant"))
        | on(flows("merchant"), GET, PUT, DELETE)
    )
    assert now["EndpointDelivery"] == (
        (runs | joins_the_vpc | secrets("endpoint") | on(flows("endpoint"), GET, PUT, DELETE))
        | on("FlowsTable.Arn/index/by-due", QUERY)
        | {right.replace("DeadJobs", "DeadEvents") for right in jobs("EndpointJobs")}
    )
    assert not [right for right in now["McashCallback"] if "secretsmanager" in right or "kms:Sign" in right]


def test_the_new_switches_are_off_and_all_that_they_add_hangs_on_them(current):
    whole = template.load()
    for switch in ("Webhook", "Merchant", "Endpoint"):
        own = {name: each for name, each in current.items() if name.startswith(switch)}
        assert whole["Parameters"][f"Enable{switch}"]["Default"] == "false"
        assert len(own) > 2 and {each.get("Condition") for each in own.values()} == {switch}
    assert {current[name]["Condition"] for name in ("DeadEvents", "DeadEventsAlarm")} == {"Endpoint"}
    assert whole["Conditions"]["Callbacks"] == {"Fn::Or": [whole["Conditions"][name] for name in ("Mcash", "Webhook")]}


def test_no_role_gets_a_right_from_elsewhere_in_the_template(current):
    assert not [name for name, each in current.items() if each["Type"] in ("AWS::IAM::Policy", "AWS::IAM::RolePolicy")]
    assert not [name for name, each in current.items() if {"Roles", "KeyPolicy"} & each.get("Properties", {}).keys()]
    for name, each in current.items():
        if each["Type"] in ("AWS::S3::BucketPolicy", "AWS::SQS::QueuePolicy"):
            assert all(right.startswith("never ") for right in rights_in(each["Properties"]["PolicyDocument"])), name


def test_no_released_resource_is_dropped_and_none_that_holds_data_is_changed(released, current):
    assert [name[:5] for name in released.keys() - current.keys()] == ["Layer"]  # SAM names each version anew
    kept = {name: each for name, each in released.items() if each.get("DeletionPolicy") == "RetainExceptOnCreate"}
    kept["CallbacksTable"] = kept["CallbacksTable"] | {"Condition": "Callbacks"}  # the webhook kind has it too
    pinned = kept["UserPool"]["Properties"] | {"IssuerConfiguration": {"Type": "ORIGINAL"}}  # which was the default
    kept["UserPool"] = kept["UserPool"] | {"Properties": pinned}
    assert len(kept) == 11 and {name: current[name] for name in kept} == kept
