"""What each function is asked to try. No function or kind is named here, so a new one needs no line.

The template's roles say what a function should be able to do. That finds a right that the account has taken away.
Its routes say what it cannot do without. That also finds a right that was cut from the template itself.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, cast, get_args

from token_broker.runtime.selftest import probes
from token_broker.runtime.selftest.probes import MARK, KeyUse, Probe, RowAction, TouchRow, UseKey
from token_broker.store.rows import Table
from token_broker_tools import kinds, template
from token_broker_tools.configuration.inventory import Reference

_TABLE = re.compile(r"(\w+)Table\.Arn\}?(?:/index/([\w-]+))?")
_KIND_IN_A_NAME = re.compile(r"StackName\}/(\w+)/\*")
_READ_SECRET = "secretsmanager:GetSecretValue"


class KeyRight(NamedTuple):
    kind: str
    action: str


Need = Probe | KeyRight


def for_function(function: str, references: list[Reference], resources: Mapping[str, str]) -> list[Probe]:
    """`resources` are the stack's. What is switched off there is not tried."""
    found: list[Probe] = [probes.Load()]
    for need in dict.fromkeys([*granted(function, resources), *indispensable(function)]):
        found += _key_probes(need, references) if isinstance(need, KeyRight) else [need]
    return found


def caller_of(kind: str) -> str | None:
    """A function that calls this kind's providers, and so leaves by the way that they may have on a list."""
    return next((name for name in template.functions() if kind_of(name) == kind and _calls_out(name)), None)


def kind_of(function: str) -> str | None:
    prefix = template.functions()[function].folder.name.partition("_")[0]
    return prefix if prefix in kinds.NAMES else None


def indispensable(function: str) -> Iterator[Need]:
    routes = [route for route in template.routes() if route.function == function]
    paths = [route.path for route in routes]
    if any(not route.public for route in routes):
        yield TouchRow(Table.DEVICES, "GetItem", f"keys#{MARK}")
    if any(source.function == function for source in template.queue_sources()):
        yield probes.SeeQueue()
    if (kind := kind_of(function)) is None:
        return
    flow, settings = f"{kind}#{MARK}", kinds.declared()[kind].settings
    if routes:
        yield probes.Seal(kind)
        yield TouchRow(Table.KEYS, "PutItem", kind)
    if _calls_out(function):
        yield TouchRow(Table.FLOWS, "PutItem", flow)
        yield KeyRight(kind, _READ_SECRET)
        yield from [KeyRight(kind, "kms:Sign")] if "signing_keys" in settings.__struct_fields__ else []
    if any(path.endswith("/flows") for path in paths):
        yield TouchRow(Table.FLOWS, "UpdateItem", f"rate#{MARK}")
    if any(path.endswith("/complete") for path in paths):
        yield TouchRow(Table.FLOWS, "GetItem", flow)
        yield probes.Transact(kind)
        yield from [KeyRight(kind, "kms:Decrypt")] if "decryption_keys" in settings.__struct_fields__ else []
    if any("/connections/{id}/" in path for path in paths):
        yield TouchRow(Table.CONNECTIONS, "GetItem")
        yield TouchRow(Table.CONNECTIONS, "PutItem")


def granted(function: str, deployed: Mapping[str, str]) -> Iterator[Need]:
    resources = template.load()["Resources"]
    role = resources[resources[function]["Properties"]["Role"]["Fn::GetAtt"][0]]["Properties"]
    attached = (resources[each["Ref"]]["Properties"] for each in role["ManagedPolicyArns"] if "Ref" in each)
    switched_on = {each.get("Condition") for name, each in resources.items() if name in deployed}
    for policy in (*role.get("Policies", ()), *attached):
        for statement in policy["PolicyDocument"]["Statement"]:
            condition, chosen, _ = statement.get("Fn::If", (None, statement, None))
            if (condition is None or condition in switched_on) and chosen["Effect"] == "Allow":
                yield from _needs_in(chosen)


def _needs_in(statement: Mapping[str, Any]) -> Iterator[Need]:
    """Rights whose use cannot be tried without an effect, such as publishing an event, give nothing."""
    limits = {name: value for test in statement.get("Condition", {}).values() for name, value in test.items()}
    resource = _text(statement["Resource"])
    table, named = _TABLE.search(resource), _KIND_IN_A_NAME.search(resource + _text(limits.get("kms:RequestAlias")))
    for action in statement["Action"]:
        operation = action.partition(":")[2]
        if table and operation == "Query":
            yield probes.Query(Table(table[1].lower()), table[2])
        elif table and operation in get_args(RowAction):
            pk = limits.get("dynamodb:LeadingKeys", ["*"])[0].replace("*", MARK)
            yield TouchRow(Table(table[1].lower()), operation, pk, "dynamodb:Attributes" in limits)
        elif named:
            yield KeyRight(named[1], action)
        elif kind := limits.get("kms:EncryptionContext:kind"):
            yield probes.Seal(kind)
        elif action == "sqs:GetQueueAttributes":
            yield probes.SeeQueue()


def _key_probes(right: KeyRight, references: list[Reference]) -> list[Probe]:
    """A key or secret that several sections name is tried once."""
    found: dict[str, Probe] = {}
    for each in (each for each in references if each.kind == right.kind):
        use: str | None = each.use
        if each.name.startswith("kms:"):
            use = {f"kms:{each.use.title()}": use, "kms:GetPublicKey": "publish"}.get(right.action)
        elif right.action != _READ_SECRET:
            use = None
        if use is not None:
            label = each.key.rpartition(".")[0]
            found.setdefault(each.name, UseKey(label, each.name, cast(KeyUse, use), each.algorithm))
    return list(found.values())


def _calls_out(function: str) -> bool:
    return "VpcConfig" in template.load()["Resources"][function]["Properties"]


def _text(value: object) -> str:
    match value:
        case {"Fn::GetAtt": [str(name), str(attribute)]}:
            return f"{name}.{attribute}"
        case {"Fn::Sub": str(pattern)}:
            return pattern
    return ""
