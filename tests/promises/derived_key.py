"""The data key that opens the format_N.json files. It is derived, so that no key is committed."""

import base64
import hashlib
import json

from tests.support.faults import aws_reply

DATA_KEY = hashlib.sha256(b"token-broker format 1").digest()
WRAPPED_KEY = b"stands for the data key above"
TICKET_KEY = hashlib.sha256(b"token-broker format 1 ticket").digest()


def with_the_derived_key(broker):
    """Answers the sealing key's KMS calls, and gives the test a keys table of its own."""

    def around(service, operation, proceed):
        if service == "kms" and "EncryptionContext" in json.loads(broker.sent[-1][1]):
            keys = {"Plaintext": DATA_KEY, "CiphertextBlob": WRAPPED_KEY}
            return aws_reply(200, {name: base64.b64encode(key).decode() for name, key in keys.items()})
        return proceed()

    broker.around, broker.environ["KEYS_TABLE"] = around, f"keys-{broker.clock.now()}"
    broker.stack.client("dynamodb").create_table(
        TableName=broker.environ["KEYS_TABLE"],
        BillingMode="PAY_PER_REQUEST",
        KeySchema=[{"AttributeName": "pk", "KeyType": "HASH"}, {"AttributeName": "sk", "KeyType": "RANGE"}],
        AttributeDefinitions=[{"AttributeName": each, "AttributeType": "S"} for each in ("pk", "sk")],
    )
