"""The emulator's process: ministack, which ends when the sandbox does."""

import importlib
import json
import os
import signal
import sys
import threading
from typing import Any
from unittest.mock import patch


def _end_with_parent() -> None:
    while os.read(sys.stdin.fileno(), 1):
        pass
    os.killpg(os.getpid(), signal.SIGKILL)  # it leads its own group, which holds the functions that it started


def _authorize_kms_as_aws_does() -> None:
    """ministack evaluates IAM conditions but knows none of KMS's keys, and takes an alias for the resource.

    AWS documents that a request by alias is authorized on the key's ARN, with kms:RequestAlias and
    kms:EncryptionContext:* set. This gives ministack's own evaluator the same inputs.
    """
    from ministack.core import iam_actions
    from ministack.services import kms

    resource_of, context_of = iam_actions.extract_resource_arn, iam_actions.request_tag_context

    def resource(service: str, *request: Any) -> Any:
        arn = resource_of(service, *request)
        key = kms._resolve_key(arn) if service == "kms" and ":alias/" in arn else None
        return key["Arn"] if key else arn

    def context(service: str, action: str, body: bytes, *rest: Any) -> Any:
        keys = dict(context_of(service, action, body, *rest))
        if service == "kms":
            request = json.loads(body or b"{}")
            if request.get("KeyId", "").startswith("alias/"):
                keys["kms:requestalias"] = request["KeyId"]
            keys |= {f"kms:encryptioncontext:{k.lower()}": v for k, v in request.get("EncryptionContext", {}).items()}
        return keys

    iam_actions.extract_resource_arn, iam_actions.request_tag_context = resource, context


def _authorize_sqs_as_aws_does() -> None:
    """ministack asks for sqs:SendMessageBatch. AWS has no such right: the one for a single message covers a batch."""
    from ministack.core import iam_actions

    action_of = iam_actions.extract_iam_action

    def action(service: str, *request: Any) -> Any:
        name = action_of(service, *request)
        return name.removesuffix("Batch") if service == "sqs" and name else name

    iam_actions.extract_iam_action = action


def _delete_nothing_by_ttl() -> None:
    """ministack would do so each minute by the real clock, which the sandbox's own need not agree with."""
    start = threading.Thread.start
    with patch.object(threading.Thread, "start", lambda each: each.name == "dynamodb-ttl-reaper" or start(each)):
        importlib.import_module("ministack.services.dynamodb")


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _delete_nothing_by_ttl()
    if os.environ["AUTH"] == "true":
        _authorize_kms_as_aws_does()
        _authorize_sqs_as_aws_does()
    sys.executable = os.environ["LAMBDA_PYTHON"]  # ministack runs every Python function with this
    from ministack.app import main

    main()
