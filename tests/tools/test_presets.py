import json

from tests.support.commands import run
from token_broker_tools import kinds


def test_the_list_has_every_preset_with_its_source():
    listed = json.loads(run("presets", "--json").out)
    assert all(each.keys() == {"kind", "name", "source"} and each["source"] for each in listed)
    assert {("psd2", "magnet"), ("checkout", "op"), ("mcash", "settle"), ("oauth", "oidc"), ("oauth", "oauth2")} <= {
        (each["kind"], each["name"]) for each in listed
    }


def test_one_kind_is_listed_with_its_assumptions():
    out = run("presets", "mcash").out
    assert "mcash mcash (default): mCASH" in out and "assumes: " in out and "psd2" not in out
    assert run("presets", "worldline").out == "worldline has no presets.\n"


def test_a_presets_values_are_settings_of_its_kind():
    for kind in kinds.declared().values():
        for name, preset in kind.presets().items():
            assert preset.values.keys() <= set(kind.settings.__struct_fields__), (kind.name, name)
