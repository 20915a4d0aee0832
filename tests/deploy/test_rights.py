"""Each role's rights, held against the released template's. A right that is added is listed here with its reason."""

import pytest

from tests.deploy.released import released_template
from tests.support.sam import translated
from token_broker_tools import template

ADDED = {}


def text(value):
    """A part of a policy on one line. An ARN loses its partition, region and account if they are the stack's."""
    match value:
        case {"Ref": name}:
            return name
        case {"Fn::GetAtt": [name, attribute]}:
            return f"{name}.{attribute}"
        case {"Fn::Sub": str(pattern)}:
            own = pattern.replace("arn:${AWS::Partition}:", "").replace("${AWS::Region}:${AWS::AccountId}:", "")
            return own.replace("${AWS::StackName}", "STACK").replace("${", "").replace("}", "")
        case dict():
            return " ".join(f"{name} {text(each)}" for name, each in value.items())
        case list():
            return ",".join(map(text, value))
    return value


def members(value):
    """Whatever a value or a list can hold, under any parameters."""
    match value:
        case list():
            return [member for each in value for member in members(each)]
        case {"Fn::If": [_, *branches]}:
            return members(branches)
        case {"Ref": "AWS::NoValue"}:
            return []
    return [value]


def rights_in(document):
    for statement in members(document["Statement"]):
        assert statement.keys() <= {"Effect", "Action", "Resource", "Principal", "Condition"}
        effect = "" if statement["Effect"] == "Allow" else "never "
        condition = f" if {text(statement['Condition'])}" if "Condition" in statement else ""
        for action in members(statement["Action"]):
            for target in members(statement.get("Resource") or statement["Principal"]):
                yield f"{effect}{action} {text(target)}{condition}"


def rights_by_function(resources):
    found = {}
    for name, function in resources.items():
        if function["Type"] == "AWS::Lambda::Function":
            role = resources[function["Properties"]["Role"]["Fn::GetAtt"][0]]["Properties"]
            attached = members(role["ManagedPolicyArns"])
            assert all(text(each) in resources for each in attached), f"{name} has a policy from outside the template"
            policies = [*members(role["Policies"]), *(resources[text(each)]["Properties"] for each in attached)]
            documents = [role["AssumeRolePolicyDocument"], *(policy["PolicyDocument"] for policy in policies)]
            found[name] = {right for document in documents for right in rights_in(document)}
    return found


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
        assert (function, now[function] - before, before - now[function]) == (function, added, set())


def test_no_role_gets_a_right_from_elsewhere_in_the_template(current):
    assert not [name for name, each in current.items() if each["Type"] in ("AWS::IAM::Policy", "AWS::IAM::RolePolicy")]
    assert not [name for name, each in current.items() if {"Roles", "KeyPolicy"} & each.get("Properties", {}).keys()]
    for name, each in current.items():
        if each["Type"] in ("AWS::S3::BucketPolicy", "AWS::SQS::QueuePolicy"):
            assert all(right.startswith("never ") for right in rights_in(each["Properties"]["PolicyDocument"])), name


def test_no_released_resource_is_dropped_and_none_that_holds_data_is_changed(released, current):
    assert released.keys() - current.keys() == set()
    kept = {name: each for name, each in released.items() if each.get("DeletionPolicy") == "RetainExceptOnCreate"}
    assert len(kept) == 11 and {name: current[name] for name in kept} == kept
