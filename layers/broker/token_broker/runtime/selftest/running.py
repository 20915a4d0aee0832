"""Runs the probes. A failure is a result and no error, so it moves no metric and sets off no alarm."""

import importlib
from typing import Any, assert_never

import msgspec

from token_broker.core.errors import BrokerError
from token_broker.runtime.process import Runtime
from token_broker.runtime.selftest import keys, probes, providers, tables
from token_broker.runtime.selftest.probes import Probe, Result

_LOADED_LATE = ("cryptography.x509", "httpx", "joserfc.jwe", "jwt")


def answer(runtime: Runtime, asked: object) -> dict[str, Any]:
    """`asked` is a list of probes. The reply has a result for each, in their order."""
    runtime.log.route = "self-test"
    try:
        wanted = msgspec.convert(asked, list[Probe])
    except msgspec.ValidationError:
        runtime.log.outcome = "invalid_request"
        return {}
    results = run(runtime, wanted)
    runtime.log.outcome = "failed" if any(each.problem for each in results) else "ok"
    return {"results": msgspec.to_builtins(results)}


def run(runtime: Runtime, wanted: list[Probe]) -> list[Result]:
    # What a warm function remembers would hide a secret or a right that has gone since.
    cold = runtime.afresh()
    return [_result(cold, probe) for probe in wanted]


def _result(runtime: Runtime, probe: Probe) -> Result:
    runtime.log.aws_error = None
    try:
        return Result(reached=_try(runtime, probe) or [])
    except BrokerError as error:
        return Result(error.detail, runtime.log.aws_error)
    except Exception as error:
        runtime.log.record_fault(error)  # its message may quote anything
        return Result(f"it failed with {' '.join(runtime.log.fault or ())}")


def _try(runtime: Runtime, probe: Probe) -> list[str] | None:
    match probe:
        case probes.Load():
            for name in _LOADED_LATE:
                importlib.import_module(name)
        case probes.TouchRow():
            tables.touch(runtime, probe)
        case probes.Query():
            tables.query(runtime, probe)
        case probes.Transact():
            tables.transact(runtime, probe.kind)
        case probes.Seal():
            keys.seal(runtime, probe.kind)
        case probes.UseKey():
            keys.use(providers.configured(runtime, probe.label), probe)
        case probes.SeeQueue():
            queue = runtime.environ["JOBS_QUEUE"]
            runtime.aws.call("sqs", "get_queue_attributes", QueueUrl=queue, AttributeNames=["QueueArn"])
        case probes.Reach():
            return providers.reach(runtime, probe.label)
        case _:
            assert_never(probe)
    return None
