"""`keys list`, `export`, `create`, `put` and `retire`."""

import getpass
import json
import sys
from argparse import Namespace
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ec import EllipticCurvePrivateKey
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPrivateKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding

from token_broker.keys import material
from token_broker.keys.jwk import public_jwk
from token_broker.keys.keyring import Keyring
from token_broker.keys.types import KeyType
from token_broker_tools import kinds, template
from token_broker_tools.commands import secret_input, subject
from token_broker_tools.commands.target import config_file, stack_of
from token_broker_tools.configuration import compiler, forms, inventory
from token_broker_tools.configuration.inventory import Reference
from token_broker_tools.failure import Failure
from token_broker_tools.stack import Stack

_USE_OF = {"SIGN_VERIFY": "sign", "ENCRYPT_DECRYPT": "decrypt"}
_CERTIFICATE_DAYS = 730


def list_keys(arguments: Namespace) -> int:
    stack, now = stack_of(arguments), datetime.now(UTC)
    found: dict[tuple[str, str], dict[str, Any]] = {}
    for alias in stack.pages("kms", "list_aliases", "Aliases"):
        match alias["AliasName"].split("/"):
            case ["alias", stack.name, kind, name] if key := stack.describe_key(kind, name):
                use, age = _USE_OF.get(key["KeyUsage"], "other"), (now - key["CreationDate"]).days
                found[kind, f"kms:{name}"] = {"use": use, "age_days": max(age, 0), "state": key["KeyState"].lower()}
                found[kind, f"kms:{name}"] |= {"type": "P-256"} if key["KeySpec"] == "ECC_NIST_P256" else {}
    for secret in stack.pages(
        "secretsmanager", "list_secrets", "SecretList", Filters=[{"Key": "name", "Values": [stack.name]}]
    ):
        match secret["Name"].split("/"):
            case [stack.name, kind, name] if "DeletedDate" not in secret:
                age = (now - (secret.get("LastChangedDate") or secret["CreatedDate"])).days
                found[kind, f"secret:{name}"] = {"use": "secret", "age_days": max(age, 0), "state": "enabled"}
    for each in _deployed(stack):
        entry = found.setdefault((each.kind, each.name), {"age_days": None, "state": "missing"})
        entry |= {"use": each.use, "configured_in": [*entry.get("configured_in", []), each.key]}
    rows = [
        {"kind": kind, "reference": name, "configured_in": []} | entry for (kind, name), entry in sorted(found.items())
    ]
    if arguments.json:
        print(json.dumps(rows, indent=2))
        return 0
    print(f"{'KIND':10} {'REFERENCE':24} {'USE':12} {'DAYS':>5} {'STATE':9} CONFIGURED IN")
    for row in rows:
        age, where = "-" if row["age_days"] is None else row["age_days"], ", ".join(row["configured_in"]) or "-"
        use = f"{row['use']} {row.get('type', '')}"
        print(f"{row['kind']:10} {row['reference']:24} {use:12} {age:>5} {row['state']:9} {where}")
    return 0


def export(arguments: Namespace) -> int:
    stack, (scheme, name) = stack_of(arguments), _reference(arguments.name)
    described = _existing(stack, arguments.kind, scheme, name)
    runtime = stack.runtime()
    key = Keyring(runtime.aws, runtime.cache, f"{stack.name}/{arguments.kind}", 300).signing_key(f"{scheme}:{name}")
    if arguments.form == "pem":
        print(material.public_pem(key.public_key()), end="")
    elif arguments.form == "jwk":
        print(json.dumps(public_jwk(key.public_key())))
    elif described.get("KeyUsage") == "ENCRYPT_DECRYPT":
        raise Failure(f"kms:{name} only decrypts, so it cannot sign a {arguments.form}; use --form pem or jwk")
    else:
        owner = subject.parse(arguments.subject or f"CN={stack.name[:64]}")
        print(_signed_form(key, arguments.form, owner), end="")
    return 0


def create(arguments: Namespace) -> int:
    stack, name = stack_of(arguments), _reference(arguments.name, "kms")[1]
    if stack.describe_key(arguments.kind, name) is not None:
        raise Failure(f"{arguments.kind} has kms:{name} already; choose a new name")
    if stack.sandbox_url is None and _is_made_by_the_switch(stack, arguments.kind, name):
        switch = f"Enable{arguments.kind.title()}=true"
        raise Failure(f"kms:{name} is made by deploying with {switch}, which fails if it exists; deploy with that")
    use, key_type = arguments.use, _key_type(arguments, stack, f"kms:{name}")
    if key_type == "P-256" and (use == "decrypt" or arguments.bits != 2048):
        raise Failure("a P-256 key only signs, and has one size; --use decrypt and --bits go with --type RSA")
    stack.create_key(arguments.kind, name, use, key_type, arguments.bits)
    print(f"Created kms:{name} ({key_type}, to {use}).", end=" ")
    print("Give its public half to the provider (keys export), then add it to broker.toml.")
    _warn_of_size(arguments.kind, f"kms:{name}", 256 if key_type == "P-256" else arguments.bits)
    return 0


def put(arguments: Namespace) -> int:
    name = _reference(arguments.name, "secret")[1]
    stack = stack_of(arguments)
    references = _local(arguments) + _deployed(stack)
    if arguments.file is not None:
        data = arguments.file.read_bytes()
    else:
        data = getpass.getpass("Secret: ").encode() if sys.stdin.isatty() else sys.stdin.buffer.read()
    uses = [each for each in _deployed(stack) if (each.kind, each.name) == (arguments.kind, f"secret:{name}")]
    value, what = secret_input.normalized(data, arguments.password_file, {each.use for each in uses})
    for each in uses:
        secret_input.require_fit(value, each)
    if "DeletedDate" in (stack.describe_secret(arguments.kind, name) or {}):
        raise Failure(f"secret:{name} was retired; choose a new name, or run aws secretsmanager restore-secret")
    stack.put_secret(arguments.kind, name, value)
    print(f"Stored {what} as secret:{name} for {arguments.kind}.")
    _warn_if_unused(arguments.kind, f"secret:{name}", references)
    with suppress(material.UnusableKey):  # it is then no key, and has no size
        _warn_of_size(arguments.kind, f"secret:{name}", material.read_private_key(value).key_size)
    return 0


def retire(arguments: Namespace) -> int:
    stack, (scheme, name) = stack_of(arguments), _reference(arguments.name)
    places = {"the deployed configuration": _deployed(stack)}
    if (path := config_file(arguments)) is not None:
        local = compiler.load(path, sandbox=bool(arguments.sandbox))
        places[str(path)] = inventory.references(inventory.providers_of(local))
    for place, references in places.items():
        if used := [each.key for each in references if (each.kind, each.name) == (arguments.kind, f"{scheme}:{name}")]:
            raise Failure(f"{scheme}:{name} is still in {place}, at {', '.join(used)}; remove it and deploy first")
    described = _existing(stack, arguments.kind, scheme, name)
    if scheme == "kms":
        key_id = described["KeyId"]
        stack.client("kms").disable_key(KeyId=key_id)
        print(f"Disabled kms:{name} (key {key_id}). `aws kms enable-key` undoes that.")
    else:
        stack.client("secretsmanager").delete_secret(
            SecretId=f"{stack.name}/{arguments.kind}/{name}", RecoveryWindowInDays=30
        )
        print(f"Deleted secret:{name}. `aws secretsmanager restore-secret` undoes that for 30 days.")
    return 0


def _key_type(arguments: Namespace, stack: Stack, name: str) -> KeyType:
    """With no option for it, the type follows the setting that names the key, or else the kind's other signing keys."""
    references = _local(arguments) + _deployed(stack)
    of_kind = [each for each in references if each.kind == arguments.kind]
    named = [each for each in of_kind if each.name == name][:1]
    if named and named[0].use != arguments.use and named[0].use in ("sign", "decrypt"):
        raise Failure(f"{named[0].key} needs {name} to {named[0].use}; add --use {named[0].use}")
    if arguments.type or arguments.bits != 2048:
        return arguments.type or "RSA"
    types = {each.key_type for each in named or of_kind if each.use == arguments.use}
    return types.pop() if len(types) == 1 else "RSA"


def _is_made_by_the_switch(stack: Stack, kind: str, name: str) -> bool:
    aliases = template.resources("AWS::KMS::Alias").values()
    in_template = any(each["Properties"]["AliasName"]["Fn::Sub"].endswith(f"/{kind}/{name}") for each in aliases)
    return in_template and stack.parameters.get(f"Enable{kind.title()}") == "false"


def _warn_if_unused(kind: str, name: str, references: list[Reference]) -> None:
    """It is stored all the same, since a new secret may come before the configuration that names it."""
    own = {each.name for each in references if each.kind == kind and each.name.startswith("secret:")}
    if name in own:
        return
    cure = f"Name it under [{kind}.NAME], or remove it with `token-broker keys retire {kind} {name}`."
    if own:
        cure = f"Those sections use {', '.join(sorted(own))}. {cure}"
    if others := sorted({each.kind for each in references if each.name == name}):
        cure = f"Only {' and '.join(others)} does, and each kind has its own secrets. {cure}"
    print(f"warning: no {kind} section of the configuration uses {name}. {cure}", file=sys.stderr)


def _warn_of_size(kind: str, name: str, bits: int) -> None:
    if (taken := kinds.declared()[kind].settings.KEY_BITS) not in (None, bits):
        cure = "Make another of that size, and register that one."
        print(f"warning: {name} has {bits} bits, and {kind} takes only RSA keys of {taken}. {cure}", file=sys.stderr)


def _local(arguments: Namespace) -> list[Reference]:
    if (path := config_file(arguments)) is not None:
        # A file may be incomplete until this key exists, as when it names the key's certificate.
        with suppress(*(() if arguments.config else (compiler.InvalidConfig,))):
            return inventory.references(inventory.providers_of(compiler.load(path, sandbox=bool(arguments.sandbox))))
    return []


def _deployed(stack: Stack) -> list[Reference]:
    return inventory.references(inventory.providers_of(stack.config))


def _reference(text: str, only: str | None = None) -> tuple[str, str]:
    scheme, _, name = text.rpartition(":")
    scheme = scheme or only or "kms"
    if scheme not in ((only,) if only else ("kms", "secret")) or not forms.KEY_NAME.fullmatch(name):
        raise Failure(f"the name must be {only or 'kms or secret'}:NAME, with letters, digits, - and _")
    return scheme, name


def _existing(stack: Stack, kind: str, scheme: str, name: str) -> dict[str, Any]:
    described = stack.describe_key(kind, name) if scheme == "kms" else stack.describe_secret(kind, name)
    if described is None:
        raise Failure(f"{kind} has no {scheme}:{name}; see token-broker keys list")
    if "DeletedDate" in described or described.get("KeyState", "Enabled") != "Enabled":
        raise Failure(f"{scheme}:{name} is retired; see token-broker keys list for those that are not")
    return described


def _signed_form(key: RSAPrivateKey | EllipticCurvePrivateKey, form: str, name: x509.Name) -> str:
    if form == "csr":
        return x509.CertificateSigningRequestBuilder(name).sign(key, SHA256()).public_bytes(Encoding.PEM).decode()
    start = datetime.now(UTC) - timedelta(hours=1)
    end = start + timedelta(days=_CERTIFICATE_DAYS)
    builder = x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), start, end)
    return builder.sign(key, SHA256()).public_bytes(Encoding.PEM).decode()
