"""`presets`."""

import json
from argparse import Namespace

from token_broker_tools import kinds


def list_presets(arguments: Namespace) -> int:
    chosen = [kind for kind in kinds.declared().values() if arguments.kind in (None, kind.name)]
    found = [(kind, name, preset) for kind in chosen for name, preset in kind.presets().items()]
    if arguments.json:
        rows = [{"kind": kind.name, "name": name, "source": preset.source} for kind, name, preset in found]
        print(json.dumps(rows, indent=2))
        return 0
    if not found:
        print(f"{arguments.kind} has no presets.")
    for kind, name, preset in found:
        print(f"{kind.name} {name}{' (default)' if name == kind.default_preset else ''}: {preset.title}")
        if arguments.kind is not None:
            print(f"  source: {preset.source}", *(f"  assumes: {each}" for each in preset.assumptions), sep="\n")
    return 0
