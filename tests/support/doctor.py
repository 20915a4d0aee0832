import json

from tests.support.commands import run


def findings(*words):
    """What the doctor finds, by level and then by subject."""
    result = run("doctor", "--json", *words)
    report, found = json.loads(result.out), {"ok": {}, "warning": {}, "error": {}}
    for each in report["findings"]:
        assert each["cure"] or each["level"] == "ok"
        said = (found[each["level"]].get(each["subject"]), each["message"], each["cure"])
        found[each["level"]][each["subject"]] = " ".join(filter(None, said))
    assert report["ok"] == (result.status == 0) == (not found["error"])
    return found
