"""Runs the tests against mutants, all in one sandbox. docs/mutation.md has the method."""

import argparse
import hashlib
import json
import signal
import sys
import time
from collections import Counter, defaultdict
from importlib.util import find_spec
from itertools import chain, count, islice
from pathlib import Path

import pytest
from _pytest.runner import runtestprotocol

from tests.mutation import mutants
from tests.mutation.mutants import GUARDED

RESULTS = Path("build/mutation.json")
LINES = Path("build/mutation-lines.json")
OWN_TESTS = "tests/mutation/"
PATIENCE = 10  # seconds of processor time, after which a mutant counts as one that hangs


class Campaign:
    """A pytest plugin that replaces the loop over the tests."""

    def __init__(self, chosen, seconds, most_tests, results, known_lines):
        self.mutants, self.seconds, self.most_tests = chosen, seconds, most_tests
        self.files = {find_spec(f"token_broker.{name}").origin for name in GUARDED}
        self.sources = b"".join(Path(each).read_bytes() for each in sorted(self.files))
        self.items, self.lines_run, self.kills = [], {}, defaultdict(Counter)
        self.results, self.known_lines = results, known_lines

    def pytest_runtestloop(self, session):
        assert not session.testsfailed, "the tests could not be collected"
        # Worker processes have no mutant. One case of each test comes before the second case of any.
        cases = defaultdict(count)
        self.items = [item for item in session.items if "live" not in item.fixturenames]
        self.items.sort(key=lambda item: next(cases[item.function]))
        for item in [item for item in self.items if "broker" in item.fixturenames][:1]:
            runtestprotocol(item, log=False, nextitem=session)  # the sandbox starts with no mutant
        for item in self.items:
            is_cheap = not is_costly(item) or self._version(item) in self.known_lines
            if is_cheap or item.nodeid.startswith(OWN_TESTS):
                self._measure(item)
        give_up = time.monotonic() + self.seconds
        for mutant in self.mutants:
            if time.monotonic() < give_up:
                result = self._try(mutant)
                if (result, self.results.get(mutant.name)) != ("not run by a test", "survived"):  # with a narrower -k
                    self.results[mutant.name] = result
                save(RESULTS, self.results)
                save(LINES, self.known_lines)
                if result != "killed":
                    print(f"{result}: {mutant.name}", flush=True)
        return True

    def _version(self, item):
        return f"{item.nodeid} {hashlib.sha256(self.sources + item.path.read_bytes()).hexdigest()}"

    def _measure(self, item):
        """Notes the guarded lines that the test runs. One that fails with no mutant can kill none."""
        version = self._version(item)
        if version in self.known_lines:
            self.lines_run[item] = {tuple(at) for at in self.known_lines[version]}
            return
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
            self.lines_run[item], self.known_lines[version] = lines, [*lines]
        else:
            self.lines_run[item] = set()
            print(f"left out, since it fails with no mutant: {item.nodeid}", flush=True)

    def _try(self, mutant):
        module, function = mutant.name.split()[:2]
        applied, result = mutant.prepared(), "not run by a test"
        if applied is None:
            return "not applied"
        for item in self._reaching(mutant):
            with applied():
                passed = self._passes(item)
            if not passed:
                self.kills[module, function][item] += 1
                return "killed"
            result = "survived"
        return result

    def _reaching(self, mutant):
        """The tests that run the changed line. A test is measured only once those that are known have not killed."""
        paths = (OWN_TESTS, *GUARDED[mutant.name.split()[0]])
        changed = {(mutant.module.__file__, line) for line in mutant.lines}
        bearing = [item for item in self.items if item.nodeid.startswith(paths)]
        known = self._likeliest_first([item for item in bearing if changed & self.lines_run.get(item, set())], mutant)
        yield from (item for item in known if not is_costly(item))
        yield from islice(chain(filter(is_costly, known), self._measured_now(bearing, changed)), self.most_tests)

    def _measured_now(self, bearing, changed):
        for item in [item for item in bearing if item not in self.lines_run][: self.most_tests]:
            self._measure(item)
            if changed & self.lines_run[item]:
                yield item

    def _likeliest_first(self, tests, mutant):
        """A test is likely to kill if it runs rare lines near the change, or has killed in this function before."""
        file, kills = mutant.module.__file__, self.kills[tuple(mutant.name.split()[:2])]
        in_module = {item: [line for at, line in self.lines_run[item] if at == file] for item in tests}
        runs = Counter(line for lines in in_module.values() for line in lines)

        def promise(item):
            rarity = sum(1 / runs[line] / (1 + abs(line - mutant.lines.start) / 5) for line in in_module[item])
            return rarity + min(kills[item], 2) / 4 + item.nodeid.startswith(OWN_TESTS) / 10

        return sorted(tests, key=promise, reverse=True)

    def _passes(self, item):
        signal.signal(signal.SIGPROF, lambda *_: pytest.fail("the mutant hangs"))
        signal.setitimer(signal.ITIMER_PROF, PATIENCE)
        try:
            # With the session as what comes next, all but the session's sandbox is torn down.
            return not any(report.failed for report in runtestprotocol(item, log=False, nextitem=item.session))
        finally:
            signal.setitimer(signal.ITIMER_PROF, 0)


def is_costly(item):
    return "sandbox" in item.fixturenames


def save(path, content):
    path.parent.mkdir(exist_ok=True)
    path.write_text(json.dumps(content, indent=1 if path == RESULTS else None, sort_keys=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("modules", nargs="*", metavar="MODULE", help=f"of {', '.join(GUARDED)}")
    parser.add_argument("--minutes", type=float, default=10, help="after this, the remaining mutants are not tried")
    parser.add_argument("--tests", type=int, default=1000, help="the most tests with a sandbox that one mutant meets")
    parser.add_argument("--resume", action="store_true", help=f"leave out the mutants that {RESULTS} has as killed")
    parser.add_argument("-k", default="", help="use only the tests that match, as in pytest")
    arguments = parser.parse_args()
    modules = arguments.modules or [*GUARDED]
    results, lines = (json.loads(at.read_text()) if arguments.resume and at.exists() else {} for at in (RESULTS, LINES))
    made = mutants.shuffled(modules)
    chosen = [each for each in made if results.get(each.name) != "killed"]
    chosen.sort(key=lambda each: each.name in results)  # those that were never tried come first
    print(f"trying {len(chosen)} of {len(made)} mutants", flush=True)
    campaign = Campaign(chosen, arguments.minutes * 60, arguments.tests, results, lines)
    paths = sorted({OWN_TESTS, *(path for name in modules for path in GUARDED[name])})
    status = pytest.main(["-q", "-s", "--tb=no", "-p", "no:cacheprovider", "-k", arguments.k, *paths], [campaign])
    print(f"{len(made)} mutants: {dict(Counter(results.get(each.name, 'not tried') for each in made))}")
    return status


if __name__ == "__main__":
    sys.exit(main())
