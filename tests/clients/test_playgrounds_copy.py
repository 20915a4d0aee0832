from tests.clients.packages import CLIENTS, TYPESCRIPT_TOOLS, run
from token_broker_tools.project import ROOT


def test_the_playground_has_todays_client(tmp_path):
    """It is kept compiled, so that the playground needs no Node."""
    run(TYPESCRIPT_TOOLS / ".bin/tsc", "--declaration", "false", "--outDir", tmp_path, cwd=CLIENTS / "typescript")
    shipped, compiled = (
        {path.name: path.read_text() for path in folder.iterdir()}
        for folder in (ROOT / "tools/token_broker_tools/playground/client", tmp_path)
    )
    assert shipped == compiled, "run make playground-client"
