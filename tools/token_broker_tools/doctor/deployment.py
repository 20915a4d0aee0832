"""Checks of a running stack. None of them changes anything."""

import re
from collections.abc import Iterator

from cryptography import x509

from token_broker.core.config import ProviderSettings
from token_broker.core.errors import BrokerError
from token_broker.keys import material
from token_broker.keys.keyring import Keyring
from token_broker.keys.types import type_of
from token_broker.store.rows import Table
from token_broker_tools import kinds, template
from token_broker_tools.configuration import inventory
from token_broker_tools.configuration.inventory import Reference
from token_broker_tools.doctor import plan
from token_broker_tools.doctor.findings import Finding, expiry
from token_broker_tools.stack import Stack

_USAGE = {"sign": "SIGN_VERIFY", "decrypt": "ENCRYPT_DECRYPT"}
_SEALING_PARAMETERS = ("SealingKeyArn", "SpareSealingKeyArn")


def kinds_switched_off(stack: Stack) -> set[str]:
    """The sandbox runs functions outside its stack. In a deployed one, a kind that is switched off has none."""
    deployed = (name for name in template.functions() if stack.sandbox_url or name in stack.resources)
    return set(kinds.NAMES) - set(map(plan.kind_of, deployed))


def check_switches(stack: Stack) -> Iterator[Finding]:
    for kind in sorted({label.partition(".")[0] for label in stack.config.providers} & kinds_switched_off(stack)):
        yield Finding("error", kind, "is configured but switched off", f"Deploy with Enable{kind.title()}=true.")


def check_sealing_key(stack: Stack) -> Iterator[Finding]:
    """KMS describes a key by its alias or its id too. A role's policy matches nothing but the key's ARN."""
    parameters = stack.parameters
    for name in _SEALING_PARAMETERS:
        if (value := parameters.get(name)) and not re.match(r"arn:[^/]*:key/", value):
            problem = f"is {'an alias' if 'alias/' in value else 'no ARN'}, so no function may use the key"
            cure = f"Deploy with the key's own ARN, which `aws kms describe-key --key-id {value}` prints."
            yield Finding("error", name, problem, cure)
    sealing = stack.client("kms").describe_key(KeyId=stack.outputs["CurrentSealingKey"])["KeyMetadata"]
    if sealing["KeyState"] == "Enabled":
        yield Finding("ok", "sealing key", "is enabled")
    else:
        yield Finding("error", "sealing key", f"is {sealing['KeyState']}", "Enable it, or no record opens.")


def check_keys(stack: Stack) -> Iterator[Finding]:
    runtime, providers, off = stack.runtime(), inventory.providers_of(stack.config), kinds_switched_off(stack)
    # Switching a kind on makes its first key. One made before that would take the alias, and fail the deployment.
    for reference in (each for each in inventory.references(providers) if each.kind not in off):
        keys, settings = (
            Keyring(runtime.aws, runtime.cache, f"{stack.name}/{reference.kind}", 300),
            providers[reference.key.rpartition(".")[0]],
        )
        try:
            yield _check_reference(stack, keys, reference, settings)
        except (BrokerError, material.UnusableKey) as error:
            problem = error.cause if isinstance(error, BrokerError) else f"{reference.name} {error}"
            yield Finding("error", reference.key, problem, cure_for(stack, reference))


def _target(stack: Stack) -> str:
    return f"--sandbox {stack.sandbox_url}" if stack.sandbox_url else f"--stack {stack.name}"


def _wrong_type(stack: Stack, reference: Reference, found: str) -> Finding:
    """A key's type cannot change, and its name may be in use elsewhere, so the cure is a new name."""
    problem = f"{reference.name} is of the type {found}, and {reference.algorithm or 'this'} needs {reference.key_type}"
    command = f"keys create {reference.kind} NEW --use {reference.use} --type {reference.key_type} {_target(stack)}"
    return Finding(
        "error", reference.key, problem, f"Run `token-broker {command}`, register it, and name kms:NEW here."
    )


def cure_for(stack: Stack, reference: Reference) -> str:
    scheme, _, name = reference.name.partition(":")
    target = _target(stack)
    if scheme == "kms":
        options = f"--use {reference.use}" + (" --type P-256" if reference.key_type == "P-256" else "")
        return f"Run `token-broker keys create {reference.kind} {name} {options} {target}`."
    source = "" if reference.use == "secret" else " --file FILE"
    return f"Run `token-broker keys put {reference.kind} {name}{source} {target}`."


def _check_reference(stack: Stack, keys: Keyring, reference: Reference, settings: ProviderSettings) -> Finding:
    scheme, _, name = reference.name.partition(":")
    if reference.use == "secret":
        if problem := settings.secret_problem(reference.key.rpartition(".")[2], keys.secret(reference.name).reveal()):
            raise material.UnusableKey(problem)
    elif reference.use == "tls":
        stored = getattr(settings, "tls_password", None)
        password = keys.secret(stored).reveal().encode() if stored else None
        return expiry(
            reference.key, material.read_identity(keys.blob(reference.name), password)[1][0], cure_for(stack, reference)
        )
    else:
        if scheme == "kms":
            if (key := stack.describe_key(reference.kind, name)) is None:
                raise material.UnusableKey("does not exist")
            if key["KeyState"] != "Enabled":
                return Finding(
                    "error", reference.key, f"{reference.name} is {key['KeyState']}", "Enable it, or name another key."
                )
            if key["KeyUsage"] != _USAGE[reference.use]:
                return Finding(
                    "error", reference.key, f"{reference.name} cannot {reference.use}", "Create and name another key."
                )
        private = keys.signing_key(reference.name)
        if type_of(private) != reference.key_type:
            return _wrong_type(stack, reference, type_of(private))
        public = private.public_key()
        certificate = getattr(settings, "signing_certificate", None)
        if certificate and x509.load_pem_x509_certificate(certificate.encode()).public_key() != public:
            cure = "Get a certificate for this key; `keys export --form csr` makes the request."
            return Finding("error", reference.key, f"{reference.name} is not the key of signing_certificate", cure)
        if settings.KEY_BITS not in (None, private.key_size):
            problem = f"{reference.name} has {private.key_size} bits, and the provider takes only {settings.KEY_BITS}"
            command = f"keys create {reference.kind} NEW --bits {settings.KEY_BITS} {_target(stack)}"
            cure = f"Run `token-broker {command}`, register it, and name kms:NEW here."
            return Finding("warning", reference.key, problem, cure)
    return Finding("ok", reference.key, f"{reference.name} is usable")


def check_tables(stack: Stack) -> Iterator[Finding]:
    for table, name in stack.tables.items():
        if table is Table.KEYS:
            continue
        ttl = stack.client("dynamodb").describe_time_to_live(TableName=name)["TimeToLiveDescription"]
        if ttl["TimeToLiveStatus"] in ("ENABLED", "ENABLING") and ttl.get("AttributeName") == "ttl":
            yield Finding("ok", f"{table} table", "deletes expired records")
        else:
            cure = f"Turn on time to live for {name}, on the attribute `ttl`."
            yield Finding("error", f"{table} table", "keeps expired records", cure)
