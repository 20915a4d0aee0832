"""Runs the tests against mutants, all in one sandbox. docs/mutation.md has the method."""

import argparse
import json
import signal
import sys
import time
from collections import Counter, defaultdict
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from tests.mutation import mutants
from tests.mutation.mutants import GUARDED

RESULTS = Path("build/mutation.json")
OWN_TESTS = "tests/mutation/"
PATIENCE = 20  # seconds of processor time, after which a mutant counts as one that hangs


class Campaign:
    """A pytest plugin that replaces the loop over the tests."""

    def __init__(self, chosen, seconds, most_tests):
        self.mutants, self.seconds, self.most_tests = chosen, seconds, most_tests
        self.files = {each.module.__file__ for each in chosen}
        self.lines_run, self.kills = {}, defaultdict(Counter)
        self.results = {}

    def pytest_runtestloop(self, session):
        assert not session.testsfailed, "the tests could not be collected"
        for item in session.items:
            if "live" not in item.fixturenames:  # worker processes have no mutant
                self._measure(item)
        give_up = time.monotonic() + self.seconds
        for mutant in self.mutants:
            if time.monotonic() < give_up:
                self.results[mutant.name] = result = self._try(mutant)
                if result != "killed":
                    print(f"{result}: {mutant.name}", flush=True)
        return True

    def _measure(self, item):
        """Notes the guarded lines that the test runs. One that fails with no mutant can kill none."""
        lines = set()

        def trace(frame, _event, _argument):
            if frame.f_code.co_filename not in self.files:
                return None
            lines.add((frame.f_code.co_filename, frame.f_lineno))
            return trace

        sys.settrace(trace)
        try:
            passed = self._passes(item)
        finally:
            sys.settrace(None)
        if passed:
            self.lines_run[item] = lines
        else:
            print(f"left out, since it fails with no mutant: {item.nodeid}", flush=True)

    def _try(self, mutant):
        module, function = mutant.name.split()[:2]
        changed = {(mutant.module.__file__, line) for line in mutant.lines}
        bearing = [item for item in self.lines_run if item.nodeid.startswith((OWN_TESTS, *GUARDED[module]))]
        tests = [item for item in bearing if changed & self.lines_run[item]]
        with mutant.applied() as differs:
            if not differs:
                return "not applied"
            for item in self._likeliest_first(tests, mutant)[: self.most_tests]:
                if not self._passes(item):
                    self.kills[module, function][item] += 1
                    self.kills[module][item] += 1
                    return "killed"
        return "survived" if tests else "not run by a test"

    def _likeliest_first(self, tests, mutant):
        """Earlier killers come first. Then come the tests that run the rarest lines of the module."""
        module, function = mutant.name.split()[:2]
        in_module = {item: [at for at in self.lines_run[item] if at[0] == mutant.module.__file__] for item in tests}
        runs = Counter(at for lines in in_module.values() for at in lines)

        def promise(item):
            rarity = sum(1 / runs[at] for at in in_module[item])
            return (
                self.kills[module, function][item],
                item.nodeid.startswith(OWN_TESTS),
                self.kills[module][item] + rarity,
            )

        return sorted(tests, key=promise, reverse=True)

    def _passes(self, item):
        signal.signal(signal.SIGPROF, lambda *_: pytest.fail("the mutant hangs"))
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            # With the session as what comes next, all but the session's sandbox is torn down.
            return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=item.session))
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help=f"of {', '.join(GUARDED)}")
    parser.add_argument("--minutes", type=float, default=10, help="after this, the remaining mutants are not tried")
    parser.add_argument("--tests", type=int, default=1000, help="the most tests to run against one mutant")
    parser.add_argument("--resume", action="store_true", help=f"leave out the mutants that {RESULTS} has as killed")
    parser.add_argument("-k", default="", help="use only the tests that match, as in pytest")
    arguments = parser.parse_args()
    modules = arguments.modules or [*GUARDED]
    earlier = json.loads(RESULTS.read_text()) if arguments.resume else {}
    made = [*{each.name: each for each in mutants.shuffled(modules)}.values()]
    campaign = Campaign(
        [each for each in made if earlier.get(each.name) != "killed"], arguments.minutes * 60, arguments.tests
    )
    paths = sorted({OWN_TESTS, *(path for name in modules for path in GUARDED[name])})
    status = pytest.main(["-q", "-s", "--tb=no", "-p", "no:cacheprovider", "-k", arguments.k, *paths], [campaign])
    results = earlier | campaign.results
    RESULTS.parent.mkdir(exist_ok=True)
    RESULTS.write_text(json.dumps(results, indent=1, sort_keys=True))
    print(f"{len(made)} mutants: {dict(Counter(results.get(each.name, 'not tried') for each in made))}")
    return status


if __name__ == "__main__":
    sys.exit(main())
