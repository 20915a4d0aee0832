"""The guarded modules, and their mutants as mutmut makes them."""

import importlib
import inspect
import random
from collections.abc import Callable, Iterator
from contextlib import chdir, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from types import CodeType, ModuleType
from typing import NamedTuple

MCASH, WORLDLINE = "tests/providers/mcash/", "tests/providers/worldline/"
STORED = "tests/promises/test_stored_records.py"
RELYING_PARTY = "tests/providers/checkout/test_relying_party.py"

# Each module, and the tests that bear on it.
GUARDED = {
    # Ownership
    "api.caller": ("tests/api/test_callers.py",),
    "connections.records": ("tests/connections/", "tests/api/test_callers.py"),
    "erasure.owner": ("tests/connections/test_erasure.py", MCASH, STORED),
    "flows.complete": ("tests/flows/test_complete.py",),
    "flows.records": ("tests/flows/test_complete.py", "tests/providers/checkout/test_identification.py"),
    "flows.ticket": ("tests/flows/test_complete.py",),
    "providers.mcash.callback": (MCASH,),
    "providers.mcash.notices": (MCASH,),
    "providers.psd2.ownership": ("tests/providers/psd2/test_resources.py", STORED),
    "providers.worldline.pins": (WORLDLINE,),
    # Money
    "api.idempotency": (MCASH, WORLDLINE, "tests/api/test_passthrough.py", "tests/providers/psd2/test_resources.py"),
    "providers.mcash.payments": (MCASH,),
    "providers.mcash.permissions": (MCASH, STORED),
    "providers.mcash.repeats": (MCASH,),
    "providers.worldline.counting": (WORLDLINE, STORED),
    # Signatures
    "oauth.id_token": (RELYING_PARTY, MCASH),
    "oauth.signatures": (RELYING_PARTY, "tests/providers/oauth/test_id_tokens.py"),
    "providers.mcash.signature": (MCASH,),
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

    @contextmanager
    def applied(self):
        """Swaps the changed function's code in place, so that every importer gets it and nothing restarts."""
        old, new = (_functions(source, self.module) for source in (inspect.getsource(self.module), self.source()))
        name = self.name.split()[1]
        function = self.module
        for part in name.split("."):
            function = getattr(function, part)
        function = getattr(function, "__func__", None) or getattr(function, "fget", function)
        original, function.__code__ = function.__code__, new[name]
        try:
            yield new[name] != old[name]  # a changed default is not part of the code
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
        mutants = [each for name in names for each in _mutants_of(name)]
    random.Random(1).shuffle(mutants)
    return mutants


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
