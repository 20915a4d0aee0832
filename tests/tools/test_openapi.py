import json
import os
import re
import subprocess
import sys
from pathlib import Path

import openapi_spec_validator
from openapi_schema_validator import OAS31Validator

from tests.support.harness import SOAK, program
from token_broker.api.service import Service
from token_broker.core.errors import Code
from token_broker_tools import project, template
from token_broker_tools.openapi.document import document
from token_broker_tools.project import ROOT

FILE = ROOT / "docs/openapi.json"


def test_the_document_is_what_the_code_says():
    assert json.loads(FILE.read_text()) == document(), "run make generated"


def test_the_code_has_the_templates_routes_functions_and_authorizers():
    handlers = {name: project.handler_in(function.folder) for name, function in template.functions().items()}
    in_code = {
        (route.key, name, route.access == "public")
        for name, handler in handlers.items()
        if isinstance(handler, Service)
        for route in handler.routes.values()
    }
    assert in_code == {
        (route.key, route.function, route.public) for route in template.routes() if route.method != "OPTIONS"
    }


def test_the_document_and_its_examples_are_valid():
    whole = document()
    openapi_spec_validator.validate(whole)
    schemas = whole["components"]["schemas"]
    examples = [(name, example) for name, schema in schemas.items() for example in schema.get("examples", ())]
    for name, example in examples:
        OAS31Validator({"$ref": f"#/components/schemas/{name}", "components": whole["components"]}).validate(example)
    assert len(examples) > 10


def test_the_manual_has_every_error_code_and_route():
    manual = (ROOT / "docs/api.md").read_text()
    rows = [f"| `{code.name}` | {code.status} | {'yes' if code.retryable else 'no'} | {code.advice} |" for code in Code]
    assert [row for row in rows if row not in manual] == []
    paths = {
        re.sub(r"^/v1/(psd2|checkout|mcash|oauth)/", "/", route.path)
        for route in template.routes()
        if route.method != "OPTIONS"
    }
    assert [path for path in paths if path not in manual] == []


def test_schemathesis_finds_no_failure(live, tmp_path):
    live.sims.worldline.uses = None
    command = [
        Path(sys.executable).with_name("schemathesis"),
        "--config-file",
        ROOT / "tests/tools/schemathesis.toml",
        "run",
        FILE,
    ]
    command += [
        "--url",
        live.url,
        "--header",
        f"Authorization: {live.app('server', 'backend').headers['Authorization']}",
    ]
    command += ["--seed", "1", "--max-examples", "200" if SOAK else "10", "--no-color"]
    command += [] if SOAK else ["--exclude-method-regex", "HEAD|PUT|PATCH"]  # only pass-through routes have these
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=os.environ | {"NO_PROXY": "*"})
    assert result.returncode == 0, result.stdout[-12000:] + result.stderr
    assert {200, 201, 400, 404} <= {line["status"] for line in live.lines()}


def test_a_generated_typescript_client_completes_a_flow(live):
    def node(*words):
        result = subprocess.run(
            [program("node"), *words], cwd=ROOT / "tests/node", capture_output=True, text=True, timeout=120
        )
        assert result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    node("node_modules/.bin/openapi-typescript", FILE, "--default-non-nullable=false", "--output", "build/api.d.ts")
    node(
        "node_modules/.bin/tsc",
        "client.ts",
        "--strict",
        "--module",
        "nodenext",
        "--target",
        "es2022",
        "--outDir",
        "build",
        "--skipLibCheck",
    )
    flow = json.loads(node("build/client.js", live.url, live.gateway.token("user-1", "mobile")))
    assert (flow["status"], flow["identity"]["given_name"]) == ("completed", "Åäö")
