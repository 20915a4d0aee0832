"""`doctor`: exits with 1 if any finding is an error."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator

import httpx
import msgspec
from botocore.exceptions import BotoCoreError, ClientError

from token_broker_tools.commands.target import config_file, stack_of
from token_broker_tools.configuration import compiler
from token_broker_tools.doctor import deployment
from token_broker_tools.doctor.findings import Finding
from token_broker_tools.doctor.settings import check_accepted_audiences, check_lost_providers, check_settings
from token_broker_tools.failure import Failure


def doctor(arguments: Namespace) -> int:
    findings = list(_guarded("stack", lambda: _findings(arguments)))
    errors, warnings = (sum(each.level == level for each in findings) for level in ("error", "warning"))
    if arguments.json:
        print(json.dumps({"ok": not errors, "findings": [each._asdict() for each in findings]}, indent=2))
    else:
        for each in findings:
            print(f"{each.level:8}{each.subject}: {each.message}" + (f"\n{'':8}{each.cure}" if each.cure else ""))
        print(f"errors: {errors}, warnings: {warnings}")
    return 1 if errors else 0


def _findings(arguments: Namespace) -> Iterator[Finding]:
    local = None
    if (path := config_file(arguments)) is not None:
        try:
            local = compiler.load(path, sandbox=bool(arguments.sandbox))
        except compiler.InvalidConfig as invalid:
            for key, message in invalid.mistakes:
                problem, _, cure = message.partition("; ")
                yield Finding("error", key, problem, cure[:1].upper() + cure[1:] or f"Correct it in {path}.")
        else:
            yield Finding("ok", str(path), "is valid")
            yield from check_settings(local)
    if not (arguments.stack or arguments.sandbox):
        return
    stack = stack_of(arguments)
    if local is None:
        yield from check_settings(stack.config)
    elif msgspec.json.decode(msgspec.json.encode(local)) != msgspec.json.decode(msgspec.json.encode(stack.config)):
        yield Finding(
            "warning", str(path), "differs from what is deployed, which is checked below", "Build and deploy it."
        )
        yield from check_lost_providers(stack.config, local)
    audiences = stack.parameters.get("JwtAudience", "").replace(",", " ").split()
    yield from check_accepted_audiences(stack.config, audiences)
    yield from _guarded("keys", lambda: deployment.check_keys(stack))
    yield from _guarded("tables", lambda: deployment.check_tables(stack))
    yield from deployment.check_routes(stack, (arguments.api_url or stack.outputs["ApiUrl"]).rstrip("/"))


def _guarded(subject: str, check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    """A check that cannot run has not passed."""
    try:
        yield from check()
    except Failure as failure:
        problem, _, cure = str(failure).partition("; ")
        yield Finding("error", subject, problem, cure.capitalize() or "Correct the option.")
    except (BotoCoreError, ClientError, httpx.HTTPError) as error:
        cause = type(error).__name__ if isinstance(error, httpx.HTTPError) else error  # its URL may be presigned
        yield Finding(
            "error",
            subject,
            f"could not be checked: {cause}",
            "Check the stack's name, the region and your credentials.",
        )
