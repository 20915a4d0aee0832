"""Each contender's environment, and fresh events for it."""

import itertools
from typing import Any

import httpx

from token_broker.flows import records
from token_broker.flows.records import Flow
from token_broker.store import rows
from token_broker.store.rows import Table
from token_broker_tools import kinds, template
from token_broker_tools.demo.app import App
from token_broker_tools.demo.sample_events import filled_in
from token_broker_tools.sandbox import provisioning
from token_broker_tools.sandbox.builtin import Builtin
from token_broker_tools.sandbox.system import Sandbox
from token_broker_tools.stack import Stack

PROVIDERS = {
    "Psd2Authorize": "psd2.magnet",
    "ProviderReturn": "psd2.magnet",
    "Psd2Exchange": "psd2.magnet",
    "CheckoutIdentity": "checkout.main",
    "WorldlineToken": "worldline.main",
    "McashCallback": "mcash.main",
}
_OWNERS = 500  # more than a run writes, so that the larger tables stay several times larger


class Workload:
    def __init__(self, sandbox: Sandbox, providers: Builtin, http: httpx.Client) -> None:
        self._sandbox, self._providers, self._users = sandbox, providers, itertools.count()
        self._app = App(http, sandbox.url, sandbox.gateway.token("user-1", "mobile"))
        self._dynamodb = sandbox.stack.client("dynamodb")
        providers.worldline.uses = 10**6
        document = providers.document() | {"broker": {"flows_per_minute": 10**6}}
        sandbox.deploy(sandbox.load_config(document))
        for function in PROVIDERS:  # creates the data keys, as the month's first request does
            sandbox.invoke(function, filled_in(function, self._app, providers.mcash))
        self._runtime = sandbox.stack.runtime()
        keys = self._dynamodb.scan(TableName=sandbox.stack.tables[Table.KEYS])["Items"]
        self._month_key = next(item["sk"]["S"] for item in keys if "#" in item["sk"]["S"])

        self._large = Stack("large", sandbox.stack.connect)
        provisioning.deploy(self._large, sandbox.url)
        for kind in kinds.NAMES:
            document[kind] |= {f"{name}-{n}": each for name, each in document[kind].items() for n in range(9)}
        self._large_environments = sandbox.environments_for(sandbox.load_config(document))
        self._fill(sandbox.stack, _OWNERS)
        self._fill(self._large, 10 * _OWNERS)

    def environment(self, contender: str, function: str) -> dict[str, str]:
        if contender == "large":
            tables = {
                f"{table.name}_TABLE": name for table, name in self._large.tables.items() if table is not Table.KEYS
            }
            return self._large_environments[function] | tables
        environ = dict(self._sandbox.environments[function])
        if contender == "broker":
            del environ["BROKER_CONFIG"]  # it reads the one in its layer
            return environ
        settings = bytes(self._sandbox.config.providers[PROVIDERS[function]]).decode()
        return environ | {
            "JOB": template.functions()[function].folder.name,
            "SETTINGS": settings,
            "MONTH_KEY": self._month_key,
        }

    def new_user(self) -> str:
        return f"user-{next(self._users) + 2}"

    def event(self, contender: str, function: str, user: str) -> dict[str, Any]:
        event = filled_in(function, self._app, self._providers.mcash)
        query = dict(httpx.QueryParams(event["rawQueryString"]))
        event["queryStringParameters"] = query
        if function == "WorldlineToken":  # a new user's first request mints, and the later ones take a use
            event["requestContext"]["authorizer"]["jwt"]["claims"]["sub"] = user
        flow_id = records.id_for(query["state"]) if query else event["pathParameters"].get("id")
        if flow_id and contender not in ("broker", "floor"):
            self._move_flow(contender, records.key_for(PROVIDERS[function].partition(".")[0], flow_id))
        return event

    def _move_flow(self, contender: str, key: rows.Key) -> None:
        """Into the larger tables, or into the form in which the usual version seals."""
        item, stack = self._runtime.store.get_item(key) or {}, self._sandbox.stack
        if contender != "large":
            plain = self._runtime.sealer.open_bytes(rows.from_item(Table.FLOWS, item, Flow))
            item["sealed"] = {
                "B": stack.client("kms").encrypt(KeyId=stack.outputs["CurrentSealingKey"], Plaintext=plain)[
                    "CiphertextBlob"
                ]
            }
        self._dynamodb.put_item(
            TableName=(self._large if contender == "large" else stack).tables[Table.FLOWS], Item=item
        )

    def _fill(self, stack: Stack, owners: int) -> None:
        for table in set(Table) - {Table.KEYS}:
            for first in range(0, owners, 25):
                names = [{"S": f"filler-{n}"} for n in range(first, first + 25)]
                items = [{"PutRequest": {"Item": {"pk": name, "sk": name, "owner": name}}} for name in names]
                self._dynamodb.batch_write_item(RequestItems={stack.tables[table]: items})
