"""docs/deploy.md's commands, in order and in one shell, against the emulator."""

import os
import re
import shlex
import subprocess
import sys
from contextlib import closing

import jwt
import pytest

from tests.deploy.deployment import ARCH, Deployment
from tests.deploy.source import repository
from tests.support.harness import program
from tests.support.sam import sam_environment
from token_broker_tools import template
from token_broker_tools.project import ROOT
from token_broker_tools.sandbox.builtin import oauth

pytestmark = pytest.mark.deploy
BLOCKS = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/deploy.md").read_text(), re.DOTALL)
# The emulator leaves out a table's TTL, and takes the text "false" for deletion protection as true.
MEND_TABLES = """
import boto3
client = boto3.client('dynamodb')
for table in client.list_tables()['TableNames']:
    client.update_table(TableName=table, DeletionProtectionEnabled=False)
    client.update_time_to_live(TableName=table, TimeToLiveSpecification=dict(Enabled=True, AttributeName='ttl'))
"""


def stand_ins(deployment, source):
    """For each block that needs the real thing, in order."""
    ca = deployment.folder / "ca.pem"
    yield "export AWS_DEFAULT_REGION=eu-north-1"
    yield f"SOURCE=git+file://{source} ISSUER={deployment.providers.url('oauth.main')} CLIENT_ID={oauth.OAUTH_CLIENT}"
    yield f"""
    browse() {{ curl -sS --fail --cacert {ca} "$@"; }}
    CONSENT=$(browse "$(echo "$FLOW" | jq -r .authorize_url)" | sed -n 's/.*action="\\([^"]*\\)".*/\\1/p')
    LINK=$(browse -w '%{{redirect_url}}' "$(browse -w '%{{redirect_url}}' -d decision=approve "$CONSENT")")
    """
    yield 'test "${#SERVER_SECRET}" -gt 20'


def script(deployment, source):
    replaced = stand_ins(deployment, source)
    blocks = [next(replaced) if block.startswith("# Needs") else block for block in BLOCKS]
    assert next(replaced, None) is None
    # The simulator has an authority of its own. The answers put the test's gateway before the stack, and keep it small.
    off = (f"Enable{kind}=false" for kind in ("Psd2", "Checkout", "Worldline"))
    answers = " ".join([f"PublicBaseUrl={deployment.url}", f"Architecture={ARCH}", *off])
    deploying = blocks.index("sam build\nsam deploy --guided\n")
    blocks[deploying] += f'{sys.executable} -c "{MEND_TABLES}"'
    blocks.insert(
        deploying,
        f"""
        echo 'ca_bundle = "{deployment.folder}/ca.pem"' >> broker.toml
        sed -i '/^.default.deploy.parameters/a parameter_overrides = "{answers}"' samconfig.toml
        """,
    )
    # Enter for the name, the region and each parameter; no to confirming changes; then Enter for the rest.
    typed = "\n" * (2 + len(template.load()["Parameters"])) + "n\n" + "\n" * 40
    programs = f"""
    sam() {{ printf %s {shlex.quote(typed)} | {ROOT}/.venv/sam/bin/sam "$@"; }}
    aws() {{ {ROOT}/.venv/aws/bin/aws "$@" < /dev/null; }}
    """
    return "\n".join([programs, *blocks])


def test_the_page_goes_from_nothing_to_a_login_and_back_to_nothing(tmp_path):
    program("curl"), program("jq")
    with closing(Deployment("token-broker-dev", tmp_path)) as deployment:
        stack, providers = deployment.stack, deployment.providers
        provider = oauth.simulators(providers)["main"]
        providers.simulators = {"oauth.main": provider}
        # The emulator applies no authorizer, so the pool's token is taken as it is.
        deployment.gateway._claims = lambda request: (
            jwt.decode(token[7:], options={"verify_signature": False})
            if (token := request.headers.get("authorization"))
            else None
        )
        (tmp_path / "steps.sh").write_text(script(deployment, repository(tmp_path / "source")))
        environ = sam_environment(tmp_path) | {
            "PATH": f"{os.path.dirname(os.path.realpath(sys.executable))}:{os.environ['PATH']}",
            "AWS_ENDPOINT_URL": deployment.emulator.endpoint,
            "SAM_CLI_POLL_DELAY": "0.3",
            "BROKER_ARCH": ARCH,
            "no_proxy": "127.0.0.1",
        }
        done = subprocess.run(
            ["bash", "-euo", "pipefail", "steps.sh"],
            cwd=tmp_path,
            env=environ,
            input=providers.client_secret,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert done.returncode == 0, done.stdout[-5000:]
        assert '"status": "completed"' in done.stdout and provider.user["email"] in done.stdout
        assert "EnablePsd2" in (tmp_path / "my-broker/samconfig.toml").read_text()

        keys = [
            stack.client("kms").describe_key(KeyId=each["KeyId"]) for each in stack.pages("kms", "list_keys", "Keys")
        ]
        assert {key["KeyMetadata"]["KeyState"] for key in keys} == {"PendingDeletion"}
        left = [
            *stack.pages("dynamodb", "list_tables", "TableNames"),
            *stack.pages("secretsmanager", "list_secrets", "SecretList"),
            *stack.pages("lambda", "list_functions", "Functions"),
            *stack.client("cognito-idp").list_user_pools(MaxResults=10)["UserPools"],
            *(each for each in stack.client("s3").list_buckets()["Buckets"] if "sam-cli" not in each["Name"]),
        ]
        assert left == []
