"""The floor: the broker's AWS calls, provider calls and cryptography, with bare libraries and nothing else.

It checks nothing that the job can do without and writes no log. Each job imports only what it uses.
"""

import base64
import hashlib
import hmac
import json
import os
import time
from functools import cache
from typing import Any
from urllib.parse import parse_qsl, urlencode

import boto3
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

ENV = os.environ
SETTINGS = json.loads(ENV["SETTINGS"])
client = cache(boto3.client)
Event = dict[str, Any]


def b64(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def unb64(text: str) -> bytes:
    return base64.urlsafe_b64decode(text + "==")


def key(pk: str, sk: str = "-") -> dict[str, Any]:
    return {"pk": {"S": pk}, "sk": {"S": sk}}


def get(table: str, pk: str, sk: str = "-") -> Any:
    return client("dynamodb").get_item(TableName=ENV[f"{table}_TABLE"], Key=key(pk, sk), ConsistentRead=True)["Item"]


def put(table: str, item: Any, condition: str = "attribute_not_exists(pk)") -> dict[str, Any]:
    return {"TableName": ENV[f"{table}_TABLE"], "Item": item, "ConditionExpression": condition}


def row(pk: str, sk: str, owner: str, data: object, sealed: bytes) -> dict[str, Any]:
    ttl = {"N": str(int(time.time()) + 600)}
    return key(pk, sk) | {"owner": {"S": owner}, "data": {"S": json.dumps(data)}, "sealed": {"B": sealed}, "ttl": ttl}


def count(table: str, pk: str, sk: str, change: str, condition: str, bound: int) -> Any:
    values = {":one": {"N": "1"}, ":bound": {"N": str(bound)}}
    return client("dynamodb").update_item(
        TableName=ENV[f"{table}_TABLE"],
        Key=key(pk, sk),
        UpdateExpression=change,
        ConditionExpression=condition,
        ExpressionAttributeNames={"#n": "left"},
        ExpressionAttributeValues=values,
        ReturnValues="ALL_NEW",
    )["Attributes"]


def limit_rate(table: str, owner: str) -> None:
    count(
        table,
        f"floor#{owner}",
        str(int(time.time()) // 60),
        "ADD #n :one",
        "attribute_not_exists(#n) OR #n < :bound",
        10**6,
    )


@cache
def data_key(kind: str, wrapped: bytes) -> bytes:
    return bytes(client("kms").decrypt(CiphertextBlob=wrapped, EncryptionContext={"kind": kind})["Plaintext"])


@cache
def current_key(kind: str) -> bytes:
    return base64.b64decode(json.loads(get("KEYS", kind, ENV["MONTH_KEY"])["data"]["S"])["wrapped"])


def cipher(kind: str, wrapped: bytes, salt: bytes) -> AESGCM:
    from cryptography.hazmat.primitives.kdf.hkdf import HKDF

    return AESGCM(HKDF(hashes.SHA256(), 32, salt, b"token-broker record").derive(data_key(kind, wrapped)))


def place(table: str, pk: str, sk: str, owner: str | None, data: Event | None = None) -> bytes:
    """The associated data of the broker's format 2, so that the floor can open what the broker sealed."""
    bound = [(data or {}).get("provider"), (data or {}).get("origins", {})]
    return json.dumps([table, pk, sk, owner, 2, *bound], separators=(",", ":"), sort_keys=True).encode()


def seal(kind: str, plain: bytes, at: bytes) -> bytes:
    wrapped, salt, nonce = current_key(kind), os.urandom(16), os.urandom(12)
    return (
        b"\2"
        + len(wrapped).to_bytes(2)
        + wrapped
        + salt
        + nonce
        + cipher(kind, wrapped, salt).encrypt(nonce, plain, at)
    )


def unseal(kind: str, table: str, item: Any) -> bytes:
    sealed = item["sealed"]["B"]
    end = 3 + int.from_bytes(sealed[1:3])
    at = place(table, item["pk"]["S"], item["sk"]["S"], item.get("owner", {}).get("S"), json.loads(item["data"]["S"]))
    return cipher(kind, sealed[3:end], sealed[end : end + 16]).decrypt(
        sealed[end + 16 : end + 28], sealed[end + 28 :], at
    )


@cache
def secret(name: str) -> str:
    return str(client("secretsmanager").get_secret_value(SecretId=f"sandbox/{name}")["SecretString"])


@cache
def http(mutual: bool = False) -> Any:
    import ssl

    import httpx

    context = ssl.create_default_context(cadata=SETTINGS["ca_bundle"])
    if mutual:
        import tempfile

        with tempfile.NamedTemporaryFile("w", buffering=1) as file:
            file.write(secret("psd2/qwac"))
            context.load_cert_chain(file.name)
    return httpx.Client(verify=context)


@cache
def provider_key() -> Any:
    from cryptography.hazmat.primitives.serialization import load_pem_public_key

    return load_pem_public_key(SETTINGS["provider_keys"][0].encode())


def verify(signature: bytes, message: str) -> None:
    from cryptography.hazmat.primitives.asymmetric.padding import PKCS1v15

    provider_key().verify(signature, message.encode(), PKCS1v15(), hashes.SHA256())


def owner_of(event: Event) -> str:
    claims = event["requestContext"]["authorizer"]["jwt"]["claims"]
    return hashlib.sha256(f"{claims['iss']}\n{claims['sub']}".encode()).hexdigest()


def psd2_authorize(event: Event) -> Event:
    body, owner = json.loads(event["body"]), owner_of(event)
    state, verifier = b64(os.urandom(32)), b64(os.urandom(48))
    limit_rate("FLOWS", owner)
    pk = hashlib.sha256(state.encode()).hexdigest()
    flow = row(
        pk,
        "-",
        owner,
        body | {"key": b64(os.urandom(32))},
        seal("psd2", verifier.encode(), place("flows", pk, "-", owner)),
    )
    unclaimed = {
        "TableName": ENV["CONNECTIONS_TABLE"],
        "Key": key(body["resource_id"]),
        "ConditionExpression": "attribute_not_exists(pk)",
    }
    client("dynamodb").transact_write_items(TransactItems=[{"Put": put("FLOWS", flow)}, {"ConditionCheck": unclaimed}])
    query = {
        "response_type": "code",
        "client_id": SETTINGS["client_id"],
        "scope": f"AIS:{body['resource_id']}",
        "state": state,
        "redirect_uri": ENV["PUBLIC_BASE_URL"] + "/v1/return/psd2/magnet",
        "code_challenge_method": "S256",
        "code_challenge": b64(hashlib.sha256(verifier.encode()).digest()),
    }
    return {
        "statusCode": 201,
        "body": json.dumps({"id": pk, "authorize_url": f"{SETTINGS['authorize_endpoint']}?{urlencode(query)}"}),
    }


def provider_return(event: Event) -> Event:
    query = dict(parse_qsl(event["rawQueryString"]))
    flow_id = hashlib.sha256(f"4:flow{len(query['state'])}:{query['state']}".encode()).hexdigest()[:32]
    redirect, nonce = json.loads(get("FLOWS", f"psd2#flow#{flow_id}")["data"]["S"])["redirect"], os.urandom(12)
    ticket = AESGCM(base64.b64decode(redirect["ticket_key"])).encrypt(nonce, query["code"].encode(), flow_id.encode())
    return {
        "statusCode": 303,
        "headers": {"Location": f"{redirect['return_uri']}?flow={flow_id}&ticket={b64(nonce + ticket)}"},
    }


def complete(event: Event, kind: str) -> Event:
    flow_id, owner, ticket = event["pathParameters"]["id"], owner_of(event), unb64(json.loads(event["body"])["ticket"])
    item = get("FLOWS", f"{kind}#flow#{flow_id}")
    flow, secrets = json.loads(item["data"]["S"]), json.loads(unseal(kind, "flows", item))
    answer = AESGCM(base64.b64decode(flow["redirect"]["ticket_key"])).decrypt(
        ticket[:12], ticket[12:], flow_id.encode()
    )
    client("dynamodb").put_item(**put("FLOWS", item | {"lease": {"S": "1"}}, "attribute_not_exists(lease)"))
    form = {"code": json.loads(answer)["code"], "redirect_uri": flow["redirect"]["redirect_uri"]}
    connection, identity, more = os.urandom(16).hex(), None, []
    if kind == "psd2":
        form |= {
            "grant_type": "authorisationCode",
            "client_id": SETTINGS["client_id"],
            "code_verifier": secrets["verifier"],
        }
        tokens = http(True).post(SETTINGS["token_endpoint"], data=form).json()
        more = [{"Put": put("CONNECTIONS", key(flow_id) | {"owner": {"S": owner}})}]
        del item["sealed"]
    else:
        auth = (SETTINGS["client_id"], secret("checkout/client"))
        tokens = (
            http().post(SETTINGS["token_endpoint"], data=form | {"grant_type": "authorization_code"}, auth=auth).json()
        )
        identity = open_id_token(tokens["id_token"])
        item["sealed"] = {"B": seal(kind, json.dumps(identity).encode(), place("flows", item["pk"]["S"], "-", owner))}
    sealed = seal(kind, tokens["access_token"].encode(), place("connections", owner, connection, owner))
    item["data"] = {"S": json.dumps(flow | {"status": "completed", "connection": connection})}
    writes = [
        {"Put": put("FLOWS", item, "attribute_exists(lease)")},
        {"Put": put("CONNECTIONS", row(owner, connection, owner, {"scope": flow["scope"]}, sealed))},
    ]
    client("dynamodb").transact_write_items(TransactItems=writes + more)
    return {"statusCode": 200, "body": json.dumps({"id": flow_id, "connection": connection, "identity": identity})}


def open_id_token(token: str) -> Any:
    from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

    header, *parts = token.split(".")
    wrapped, iv, ciphertext, tag = map(unb64, parts)
    cek = client("kms").decrypt(
        KeyId="alias/sandbox/checkout/decrypt", CiphertextBlob=wrapped, EncryptionAlgorithm="RSAES_OAEP_SHA_1"
    )["Plaintext"]
    if hmac.digest(cek[:16], header.encode() + iv + ciphertext + (len(header) * 8).to_bytes(8), "sha256")[:16] != tag:
        raise ValueError
    padded = Cipher(algorithms.AES(cek[16:]), modes.CBC(iv)).decryptor().update(ciphertext)
    message, _, signature = padded[: -padded[-1]].decode().rpartition(".")
    verify(unb64(signature), message)
    return json.loads(unb64(message.partition(".")[2]))


def worldline_token(event: Event) -> Event:
    owner = owner_of(event)
    try:
        token = unseal(
            "worldline", "tokens", count("TOKENS", owner, "-", "SET #n = #n - :one", "#n > :bound", 0)
        ).decode()
    except client("dynamodb").exceptions.ConditionalCheckFailedException:
        token = mint(owner)
    return {"statusCode": 200, "body": json.dumps({"access_token": token, "token_type": "Bearer", "uses": 1})}


def mint(owner: str) -> str:
    client("dynamodb").put_item(**put("TOKENS", key(owner) | {"lease": {"S": "1"}}))
    limit_rate("TOKENS", owner)
    consumer, now = (
        hmac.digest(unseal("worldline", "keys", get("KEYS", "worldline", "pseudonyms")), owner.encode(), "sha256"),
        int(time.time()),
    )
    claims = {"aud": "drwp", "iss": SETTINGS["issuer"], "iat": now, "exp": now + 60, "consumerid": b64(consumer)}
    claims["scope"] = SETTINGS["profiles"]["transfer"]["scopes"][0]
    text = ".".join(b64(json.dumps(part).encode()) for part in ({"alg": "RS256", "typ": "JWT"}, claims))
    signed = client("kms").sign(
        KeyId="alias/sandbox/worldline/sign",
        Message=hashlib.sha256(text.encode()).digest(),
        MessageType="DIGEST",
        SigningAlgorithm="RSASSA_PKCS1_V1_5_SHA_256",
    )
    reply = (
        http()
        .post(
            SETTINGS["token_endpoint"],
            data=SETTINGS["token_fields"] | {"assertion": f"{text}.{b64(signed['Signature'])}"},
        )
        .json()
    )
    item = row(
        owner, "-", owner, {}, seal("worldline", reply["access_token"].encode(), place("tokens", owner, "-", owner))
    )
    client("dynamodb").put_item(
        **put("TOKENS", item | {"left": {"N": str(reply["number_of_retries"] - 1)}}, "attribute_exists(lease)")
    )
    return str(reply["access_token"])


def mcash_callback(event: Event) -> Event:
    headers, body = event["headers"], event["body"].encode()
    digest = "SHA256=" + base64.b64encode(hashlib.sha256(body).digest()).decode()
    signed = f"X-MCASH-CONTENT-DIGEST={digest}&X-MCASH-TIMESTAMP={headers['x-mcash-timestamp']}"
    verify(base64.b64decode(headers["authorization"][11:]), f"POST|{ENV['PUBLIC_BASE_URL']}{event['rawPath']}|{signed}")
    meta = json.loads(body)["meta"]
    sealed = seal("mcash", body, place("callbacks", meta["id"], "-", None))
    client("dynamodb").put_item(**put("CALLBACKS", row(meta["id"], "-", "-", meta, sealed)))
    return {"statusCode": 200, "body": "{}"}


def handler(event: Event, _context: object) -> Event:
    job = ENV["JOB"]
    if job in ("psd2_exchange", "checkout_identity"):
        return complete(event, job.partition("_")[0])
    return dict(globals()[job](event))
