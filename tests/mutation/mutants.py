"""The guarded modules, and their mutants as mutmut makes them."""

import importlib
import inspect
import random
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from types import CodeType, ModuleType
from typing import NamedTuple

MCASH, WORLDLINE = "tests/providers/mcash/", "tests/providers/worldline/"
STORED = "tests/promises/test_stored_records.py"
RELYING_PARTY = "tests/providers/checkout/test_relying_party.py"
DEVICES = "tests/devices/test_binding.py"
APPROACHES, RESOURCES = "tests/providers/psd2/test_approaches.py", "tests/providers/psd2/test_resources.py"
MERCHANT = "tests/providers/merchant/test_calls.py"
SCHEMES = ("adyen", "macs", "paytrail", "plain", "standard", "stripe", "vipps", "worldline")

# Each module, and the tests that bear on it.
GUARDED = {
    # Ownership
    "api.binding": (DEVICES,),
    "api.caller": ("tests/api/test_callers.py", "tests/api/test_catalog.py", DEVICES),
    "connections.records": ("tests/connections/", "tests/api/test_callers.py"),
    "erasure.owner": ("tests/connections/test_erasure.py", DEVICES, MCASH, STORED),
    "flows.complete": ("tests/flows/test_complete.py", APPROACHES),
    "flows.records": ("tests/flows/test_complete.py", "tests/providers/checkout/test_identification.py", DEVICES),
    "flows.ticket": ("tests/flows/test_complete.py",),
    "providers.mcash.callback": (MCASH,),
    "providers.mcash.notices": (MCASH,),
    "providers.psd2.ownership": (RESOURCES, APPROACHES, STORED),
    "providers.psd2.steps.redirect": (APPROACHES,),
    "providers.worldline.pins": (WORLDLINE,),
    # Money
    "api.idempotency": (MCASH, WORLDLINE, "tests/api/test_passthrough.py", RESOURCES, MERCHANT),
    "providers.mcash.payments": (MCASH,),
    "providers.mcash.permissions": (MCASH, STORED),
    "providers.mcash.repeats": (MCASH,),
    "providers.merchant.calls": (MERCHANT,),
    "providers.psd2.standing": (APPROACHES, "tests/providers/psd2/test_payments.py"),
    "providers.worldline.counting": (WORLDLINE, STORED),
    # Signatures
    "api.proofs": (DEVICES,),
    "oauth.id_token": (RELYING_PARTY, MCASH),
    "oauth.signatures": (RELYING_PARTY, "tests/providers/oauth/test_id_tokens.py"),
    "providers.mcash.signature": (MCASH,),
    **{f"webhooks.schemes.{name}": ("tests/webhooks/test_schemes.py",) for name in SCHEMES},
}
# Of these modules, only a part guards anything.
_ONLY = {
    "connections.records": ("is_visible", "load"),
    "flows.records": ("load", "read_flow", "visible_claims"),
    "providers.mcash.notices": ("read_callback", "payment_key"),
}

# These mostly change a message or a limit by one, or put None where mypy refuses it.
_SETTINGS = """[tool.mutmut]
source_paths = ["layers"]
disable_mutation_types = ["string", "number", "assignment"]
"""


class Mutant(NamedTuple):
    name: str  # the module, the function, and the change; it does not depend on line numbers
    module: ModuleType
    lines: range
    source: Callable[[], str]  # gives the module's changed source when called

    def prepared(self):
        """A context in which the change holds, or None for a changed default, which is not part of the code."""
        old, new = (_functions(source, self.module) for source in (inspect.getsource(self.module), self.source()))
        name = self.name.split()[1]
        function = self.module
        for part in name.split("."):
            function = getattr(function, part)
        function = getattr(function, "__func__", None) or getattr(function, "fget", function)
        return partial(_swapped, function, new[name]) if new[name] != old[name] else None


@contextmanager
def _swapped(function, code):
    """In place, so that every importer gets the change and nothing restarts."""
    original, function.__code__ = function.__code__, code
    try:
        yield
    finally:
        function.__code__ = original


def _functions(source, module):
    def walk(code) -> Iterator[CodeType]:
        for each in code.co_consts:
            if isinstance(each, CodeType):
                yield each
                yield from walk(each)

    return {each.co_qualname: each for each in walk(compile(source, module.__file__, "exec"))}


def shuffled(names):
    """In a seeded order, so that any first part is a random sample."""
    with TemporaryDirectory() as folder, chdir(folder):  # mutmut reads its settings from the working folder
        Path("pyproject.toml").write_text(_SETTINGS)
        mutants = [each for name in names for each in _numbered([*_mutants_of(name)])]
    random.Random(1).shuffle(mutants)
    return mutants


def _numbered(mutants):
    """A function may have the same change in two places, such as two `continue`."""
    in_all, so_far = Counter(each.name for each in mutants), Counter()
    for each in mutants:
        so_far[each.name] += 1
        yield each._replace(name=f"{each.name} ({so_far[each.name]})") if in_all[each.name] > 1 else each


def _mutants_of(name):
    from libcst import Call, FunctionDef
    from libcst.metadata import MetadataWrapper, PositionProvider
    from mutmut.mutation.file_mutation import create_mutations

    module = importlib.import_module(f"token_broker.{name}")
    source = inspect.getsource(module)
    tree, mutations, *_ = create_mutations(module.__file__, source)
    positions = MetadataWrapper(tree, unsafe_skip_copy=True).resolve(PositionProvider)
    named = [each for each in _functions(source, module).values() if "<" not in each.co_qualname]
    for mutation in (each for each in mutations if isinstance(each.contained_by_top_level_function, FunctionDef)):
        where, old, new = positions[mutation.original_node], mutation.original_node, mutation.mutated_node
        if isinstance(old, Call) and isinstance(new, Call):
            derives = tree.code_for_node(old.func).endswith(("derived_id", "pseudonym"))
            if not (derives and len(new.args) < len(old.args)):
                continue  # mypy guards other arguments, but not the parts of a key, such as its owner
        function = max(
            (each for each in named if each.co_firstlineno <= where.start.line), key=lambda c: c.co_firstlineno
        )
        if function.co_qualname not in _ONLY.get(name, (function.co_qualname,)):
            continue
        line = source.splitlines()[where.start.line - 1].strip()
        before, after = (" ".join(tree.code_for_node(each).split()) for each in (old, new))
        yield Mutant(
            f"{name} {function.co_qualname} `{before}` -> `{after}` in `{line}`",
            module,
            range(where.start.line, where.end.line + 1),
            lambda old=old, new=new: tree.deep_replace(old, new).code,
        )
