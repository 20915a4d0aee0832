"""The fixed size limits. Those that an operator can change are in `config.Options`."""

KIB = 1024
MIB = 1024 * KIB

REQUEST_BODY = 64 * KIB
CALLBACK_BODY = 256 * KIB
PASS_THROUGH_BODY = MIB
PROVIDER_REPLY = 4 * MIB
ID_TOKEN = 32 * KIB
TOKEN = 16 * KIB
CODE = 10 * KIB  # all that API Gateway lets a URL and its headers hold
PROOF = 4 * KIB
STORED_REPLY = 256 * KIB  # well within DynamoDB's 400 KB for an item
PASS_THROUGH_PATH = 2 * KIB
JSON_DEPTH = 32


def in_words(size: int) -> str:
    return f"{size // MIB} MiB" if size >= MIB else f"{size // KIB} KiB"
