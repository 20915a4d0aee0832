"""Creates template.yaml's tables, queues, keys and bus in the emulator, which also works out the environments."""

import hashlib
import json
import time
from typing import Any

from token_broker_tools import kinds, template
from token_broker_tools.failure import Failure
from token_broker_tools.stack import Stack

ISSUER = "https://sandbox.invalid"

_KEPT_TYPES = ("AWS::DynamoDB::Table", "AWS::KMS::Key", "AWS::Events::EventBus", "AWS::S3::Bucket", "AWS::SQS::Queue")
_KEPT_OUTPUTS = ("ApiUrl", "Issuer", "EventBusName", "FailedEventsBucket", "DeadJobsQueue", "CurrentSealingKey")


def deploy(stack: Stack, api_url: str, **parameters: str) -> dict[str, dict[str, str]]:
    """Creates or updates the stack. Gives the environment of each function."""
    formation = stack.client("cloudformation")
    values = every_switch_on() | {"JwtIssuer": ISSUER, "JwtAudience": "sandbox", "PublicBaseUrl": api_url} | parameters
    exists = any(each["StackName"] == stack.name for each in formation.describe_stacks()["Stacks"])
    (formation.update_stack if exists else formation.create_stack)(
        StackName=stack.name,
        TemplateBody=json.dumps(_reduced_template()),
        Parameters=[{"ParameterKey": name, "ParameterValue": value} for name, value in values.items()],
    )
    while (described := formation.describe_stacks(StackName=stack.name)["Stacks"][0])["StackStatus"].endswith(
        "PROGRESS"
    ):
        time.sleep(0.02)
    if described["StackStatus"] not in ("CREATE_COMPLETE", "UPDATE_COMPLETE"):
        raise Failure(f"the emulator could not create template.yaml's resources: {described.get('StackStatusReason')}")
    stack.outputs = {output["OutputKey"]: output["OutputValue"] for output in described["Outputs"]}
    if not exists:
        enable_ttl(stack)
    return {
        name: {variable: stack.outputs.get(_output(value), "") for variable, value in function.environment.items()}
        for name, function in template.functions().items()
    }


def every_switch_on() -> dict[str, str]:
    return {f"Enable{kind.title()}": "true" for kind in kinds.NAMES}


def enable_ttl(stack: Stack) -> None:
    """The emulator's CloudFormation passes over this property."""
    for name, table in template.resources("AWS::DynamoDB::Table").items():
        if ttl := table["Properties"].get("TimeToLiveSpecification"):
            stack.client("dynamodb").update_time_to_live(TableName=stack.resources[name], TimeToLiveSpecification=ttl)


def _reduced_template() -> dict[str, Any]:
    whole = template.load()
    # The RSA keys are left to the configuration, which may use their names for other purposes.
    resources = {
        name: each
        for kind in _KEPT_TYPES
        for name, each in template.resources(kind).items()
        if "KeySpec" not in each["Properties"]
    }
    outputs = {name: {"Value": whole["Outputs"][name]["Value"]} for name in _KEPT_OUTPUTS}
    for function in template.functions().values():
        for value in function.environment.values():
            outputs[_output(value)] = {"Value": value}
            # A function may name a resource that is switched off together with it.
            if isinstance(value, dict) and (condition := resources.get(value.get("Ref", ""), {}).get("Condition")):
                outputs[_output(value)]["Condition"] = condition
    return {
        "Parameters": whole["Parameters"],
        "Conditions": whole["Conditions"],
        "Resources": resources,
        "Outputs": outputs,
    }


def _output(value: object) -> str:
    """The output that works out a variable's value. Equal values share one, since a stack's outputs are limited."""
    return f"Value{hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]}"
