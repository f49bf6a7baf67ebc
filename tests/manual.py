"""The pages of the manual, for the tests that compare them with the product."""

import re
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
README = DOCS.parent / "README.md"
_HEAD, *_PARTS = re.split(r"^## (.*)\n", (DOCS / "commands.md").read_text(), flags=re.MULTILINE)
SECTIONS = {"": _HEAD, **dict(zip(_PARTS[::2], _PARTS[1::2], strict=True))}


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(), re.DOTALL)
