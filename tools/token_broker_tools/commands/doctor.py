"""`doctor`: exits with 1 if any finding is an error."""

import json
from argparse import Namespace
from collections.abc import Callable, Iterator

import httpx
import msgspec
from botocore.exceptions import BotoCoreError, ClientError

from token_broker_tools.commands.target import config_file, stack_of
from token_broker_tools.configuration import compiler
from token_broker_tools.doctor import deployment, functions
from token_broker_tools.doctor.apps import check_accepted_audiences
from token_broker_tools.doctor.findings import Finding, split_advice
from token_broker_tools.doctor.routes import check_routes
from token_broker_tools.doctor.samconfig import check_environments
from token_broker_tools.doctor.settings import check_lost_providers, check_presets, check_settings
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
                yield Finding("error", key, *split_advice(message, f"Correct it in {path}."))
        else:
            yield Finding("ok", str(path), "is valid")
            yield from check_presets(compiler.read(path))
            yield from check_settings(local)
        yield from check_environments(path.with_name("samconfig.toml"))
    if not (arguments.stack or arguments.sandbox):
        if arguments.providers:
            yield Finding("error", "--providers", "needs functions to call from", "Add --stack or --sandbox.")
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
    yield from deployment.check_switches(stack)
    yield from _guarded("sealing key", lambda: deployment.check_sealing_key(stack))
    yield from _guarded("keys", lambda: deployment.check_keys(stack))
    yield from _guarded("tables", lambda: deployment.check_tables(stack))
    yield from check_routes(stack, (arguments.api_url or stack.outputs["ApiUrl"]).rstrip("/"))
    yield from _guarded("self-test", lambda: functions.check_functions(stack))
    if arguments.providers:
        yield from _guarded("providers", lambda: functions.check_providers(stack))


def _guarded(subject: str, check: Callable[[], Iterator[Finding]]) -> Iterator[Finding]:
    """A check that cannot run has not passed."""
    try:
        yield from check()
    except Failure as failure:
        yield Finding("error", subject, *split_advice(str(failure), "Correct the option."))
    except (BotoCoreError, ClientError, httpx.HTTPError) as error:
        cause = type(error).__name__ if isinstance(error, httpx.HTTPError) else error  # its URL may be presigned
        yield Finding(
            "error",
            subject,
            f"could not be checked: {cause}",
            "Check the stack's name, the region and your credentials.",
        )
