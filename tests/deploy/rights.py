"""What each function's role may do, one line for each right: "ACTION RESOURCE if CONDITION"."""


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
            policies = [*members(role.get("Policies", [])), *(resources[text(each)]["Properties"] for each in attached)]
            documents = [role["AssumeRolePolicyDocument"], *(policy["PolicyDocument"] for policy in policies)]
            found[name] = {right for document in documents for right in rights_in(document)}
    return found
