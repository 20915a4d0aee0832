"""The one log line of an invocation, which is also its audit record and its metrics.

The line is a closed type: what has no field here cannot be logged. Powertools' Logger is given nothing else.
Its `inject_lambda_context` and `exception` are never used, since they can log an event or an exception's message.
"""

import logging
import sys
from enum import StrEnum
from typing import Any

import msgspec
from aws_lambda_powertools import Logger
from aws_lambda_powertools.metrics import EphemeralMetrics, MetricUnit

NAMESPACE = "TokenBroker"


class _StandardOutput(logging.Handler):
    """Looks the stream up for each line, since the sandbox swaps it for each invocation."""

    def emit(self, record: logging.LogRecord) -> None:
        sys.stdout.write(self.format(record) + "\n")
        sys.stdout.flush()


_LOGGER = Logger(
    service="token-broker",
    level="INFO",  # whatever POWERTOOLS_LOG_LEVEL says, since the line is the audit record
    logger_handler=_StandardOutput(),
    json_serializer=lambda fields: msgspec.json.encode(fields).decode(),  # one line, also with POWERTOOLS_DEV
    location=None,
    utc=True,
    use_rfc3339=True,
)
logging.getLogger(_LOGGER.name).propagate = False  # or Lambda's root handler would write it again


class Metric(StrEnum):
    ERRORS = "Errors"
    REFUSED_SIGNATURES = "RefusedSignatures"
    PROVIDER_FAILURES = "ProviderFailures"
    KEY_FALLBACKS = "KeyFallbacks"
    REFUSED_REFRESHES = "RefusedRefreshes"
    RATE_LIMITED = "RateLimited"
    EVENT_FAILURES = "EventFailures"


class Audit(msgspec.Struct, omit_defaults=True):
    action: str
    owner: str | None = None
    flow: str | None = None
    connection: str | None = None
    device: str | None = None


class Line(msgspec.Struct, omit_defaults=True):
    request_id: str
    route: str | None = None
    status: int | None = None
    outcome: str | None = None
    app: str | None = None
    provider: str | None = None
    duration_ms: float | None = None
    provider_ms: float = 0.0
    provider_status: int | None = None  # of the last call
    provider_error: str | None = None  # in the broker's own words
    audit: list[Audit] = []
    metrics: dict[Metric, int] = {}
    aws_error: str | None = None
    fault: list[str] | None = None

    def count(self, metric: Metric) -> None:
        self.metrics[metric] = self.metrics.get(metric, 0) + 1

    def record_fault(self, error: Exception) -> None:
        """Keeps the exception's type and places. Its message may quote anything, so that is left out."""
        self.fault = [type(error).__name__]
        trace = error.__traceback__
        while trace is not None:
            self.fault.append(f"{trace.tb_frame.f_globals.get('__name__')}:{trace.tb_lineno}")
            trace = trace.tb_next

    def write(self, stack: str) -> None:
        fields: dict[str, Any] = msgspec.to_builtins(self)
        fields.pop("metrics", None)
        fields |= {"stack": stack, "provider_ms": round(self.provider_ms, 1)}
        if self.metrics:
            fields |= self._embedded_metrics(stack)
        _LOGGER.info("invocation", extra=fields)

    def _embedded_metrics(self, stack: str) -> dict[str, Any]:
        """Metrics would write a line of its own, so it only serializes them for this one."""
        # An empty service keeps POWERTOOLS_SERVICE_NAME from adding a dimension that the alarms lack.
        metrics = EphemeralMetrics(namespace=NAMESPACE, service="")
        metrics.add_dimension("stack", stack)
        if self.provider:  # only ever a name from the configuration
            metrics.add_dimensions(stack=stack, provider=self.provider)
        for name, count in self.metrics.items():
            metrics.add_metric(name.value, MetricUnit.Count, count)
        # Powertools gives each value as a list. As a plain number it can also be summed in a log query.
        return {**metrics.serialize_metric_set(), **{name.value: count for name, count in self.metrics.items()}}
