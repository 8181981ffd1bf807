"""The links of the manual."""

import re

from tests.support.checkout import ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("examples/*/README.md")]


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        yield (page.parent / name).resolve() if name else page, anchor


def test_every_link_leads_somewhere():
    broken = [
        f"{page.name}: {target.name}#{anchor}"
        for page in PAGES
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    linked = {target for target, _ in links(ROOT / "README.md")}
    assert [page.name for page in ROOT.glob("docs/*.md") if page not in linked] == []


def test_the_pages_that_the_code_names_exist():
    files = [path for kind in ("py", "toml", "yml") for path in ROOT.glob(f"[a-z]*/**/*.{kind}")]
    named = {
        name
        for path in files
        if not {"releases", "node_modules"}.intersection(path.parts)
        for name in re.findall(r"docs/[\w-]+\.md", path.read_text("utf-8", "replace"))
    }
    assert named
    assert [name for name in named if not (ROOT / name).exists()] == []
