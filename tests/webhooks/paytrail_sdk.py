"""The signer of Paytrail's JavaScript SDK. Only that one file of it is loaded."""

import json
import subprocess

from tests.support.harness import program
from token_broker_tools.project import ROOT

_SCRIPT = """
const { Signature } = require("./node_modules/@paytrail/paytrail-js-sdk/dist/utils/signature.util.js");
const [secret, fields, body] = JSON.parse(process.argv[1]);
console.log(Signature.calculateHmac(secret, fields, body, fields["checkout-algorithm"]));
"""


def paytrail_sdk(secret, fields, body=None):
    command = [program("node"), "--input-type=commonjs", "-e", _SCRIPT, json.dumps([secret, fields, body])]
    ran = subprocess.run(command, cwd=ROOT / "tests/node", capture_output=True, text=True, timeout=60, check=True)
    return ran.stdout.strip()
