"""The files around the code: the manual, the examples, and the data beside the checkout."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[2]
ETC = ROOT / "etc"
SHARED = ROOT.parent / "shared"
"""Not part of the project. Tests that read it skip when it is absent."""


def manual(page):
    return (ROOT / "docs" / page).read_text("utf-8")


def blocks(markdown, language):
    return re.findall(rf"```{language}\n(.*?)```", markdown, re.DOTALL)
