"""One kind's presets as Markdown: `python -m token_broker_tools.preset_table KIND [PAGE]`.

With PAGE, the text replaces what lies between that page's two marks. Without it, the text is printed.
"""

import argparse
import re
from pathlib import Path

from token_broker_tools import kinds
from token_broker_tools.failure import Failure

BEGIN, END = "<!-- presets: generated -->", "<!-- end of presets -->"


def markdown(kind: str) -> str:
    """A table of the presets, and then each one's assumptions."""
    presets = kinds.declared()[kind].presets()
    lines = ["| Preset | For | Source | Held against |", "|---|---|---|---|"]
    for name, preset in presets.items():
        cells = (f"`{name}`", preset.title, preset.source, preset.held_against)
        lines.append("| " + " | ".join(cell.replace("|", "\\|") for cell in cells) + " |")
    lines += ["", "What each preset assumes:", ""]
    lines += [f"- `{name}`: {' '.join(preset.assumptions)}" for name, preset in presets.items() if preset.assumptions]
    return "\n".join(lines) + "\n"


def refreshed(page: str, kind: str) -> str:
    """The page with today's presets between its marks. A page is current if this changes nothing."""
    between = re.compile(f"(?<={BEGIN}\n).*?(?={END})", re.DOTALL)
    text, found = between.subn(lambda _: f"\n{markdown(kind)}\n", page)
    if found != 1:
        raise Failure(f"the page needs one line {BEGIN}, and after it {END}")
    return text


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m token_broker_tools.preset_table", description=__doc__)
    parser.add_argument("kind", choices=kinds.NAMES)
    parser.add_argument("page", nargs="?", type=Path)
    arguments = parser.parse_args()
    if arguments.page is None:
        print(markdown(arguments.kind), end="")
        return
    try:
        text = refreshed(arguments.page.read_text(encoding="utf-8"), arguments.kind)
    except (OSError, Failure) as error:
        parser.error(str(error))
    arguments.page.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
