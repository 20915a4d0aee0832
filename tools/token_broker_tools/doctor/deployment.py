"""Checks of a running stack. None of them changes anything."""

import re
from collections.abc import Iterator

import httpx
from cryptography import x509

from token_broker.core.config import ProviderSettings
from token_broker.core.errors import BrokerError
from token_broker.keys import material
from token_broker.keys.keyring import Keyring
from token_broker.keys.types import type_of
from token_broker.store.rows import Table
from token_broker_tools import template
from token_broker_tools.configuration import inventory
from token_broker_tools.configuration.inventory import Reference
from token_broker_tools.doctor.findings import Finding, expiry
from token_broker_tools.stack import Stack

_USAGE = {"sign": "SIGN_VERIFY", "decrypt": "ENCRYPT_DECRYPT"}


def check_keys(stack: Stack) -> Iterator[Finding]:
    runtime, providers = stack.runtime(), inventory.providers_of(stack.config)
    sealing = stack.client("kms").describe_key(KeyId=stack.outputs["CurrentSealingKey"])["KeyMetadata"]
    if sealing["KeyState"] == "Enabled":
        yield Finding("ok", "sealing key", "is enabled")
    else:
        yield Finding("error", "sealing key", f"is {sealing['KeyState']}", "Enable it, or no record opens.")
    for reference in inventory.references(providers):
        keys, settings = (
            Keyring(runtime.aws, runtime.cache, f"{stack.name}/{reference.kind}", 300),
            providers[reference.key.rpartition(".")[0]],
        )
        try:
            yield _check_reference(stack, keys, reference, settings)
        except (BrokerError, material.UnusableKey) as error:
            problem = error.cause if isinstance(error, BrokerError) else f"{reference.name} {error}"
            yield Finding("error", reference.key, problem, _cure(stack, reference))


def _target(stack: Stack) -> str:
    return f"--sandbox {stack.sandbox_url}" if stack.sandbox_url else f"--stack {stack.name}"


def _wrong_type(stack: Stack, reference: Reference, found: str) -> Finding:
    """A key's type cannot change, and its name may be in use elsewhere, so the cure is a new name."""
    problem = f"{reference.name} is of the type {found}, and {reference.algorithm or 'this'} needs {reference.key_type}"
    command = f"keys create {reference.kind} NEW --use {reference.use} --type {reference.key_type} {_target(stack)}"
    return Finding(
        "error", reference.key, problem, f"Run `token-broker {command}`, register it, and name kms:NEW here."
    )


def _cure(stack: Stack, reference: Reference) -> str:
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
            reference.key, material.read_identity(keys.blob(reference.name), password)[1][0], _cure(stack, reference)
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


def check_routes(stack: Stack, api_url: str) -> Iterator[Finding]:
    """Only the gateway's own 401 will do. One from a function means that the authorizer is missing."""
    kinds = {label.partition(".")[0] for label in stack.config.providers}
    # The sandbox runs functions outside its stack. In a deployed one, a kind that is switched off has none.
    live = [route for route in template.routes() if stack.sandbox_url or route.function in stack.resources]
    deployed = (spec for name, spec in template.functions().items() if stack.sandbox_url or name in stack.resources)
    for kind in sorted(kinds - {spec.folder.name.partition("_")[0] for spec in deployed}):
        yield Finding("error", kind, "is configured but switched off", f"Deploy with Enable{kind.title()}=true.")
    protected, findings = [route for route in live if not route.public], []
    with httpx.Client(timeout=15, trust_env=not api_url.startswith("http://127.0.0.1")) as http:
        for route in protected:
            try:
                reply = http.request(route.method.replace("ANY", "GET"), api_url + re.sub(r"\{.*?\}", "x", route.path))
            except httpx.HTTPError as error:
                cure = "Check the custom domain's DNS record, or give --api-url."
                yield Finding("error", api_url, f"cannot be reached ({type(error).__name__})", cure)
                return
            if reply.status_code != 401 or "broker-error" in reply.headers:
                message = f"was not refused by the gateway without a token (status {reply.status_code})"
                findings.append(
                    Finding("error", route.key, message, "Deploy again, to restore the route and its authorizer.")
                )
    yield from findings or [Finding("ok", "routes", f"all {len(protected)} protected ones refuse a call with no token")]
