"""Names for sites: unique, short, and easy to type in a shell."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

from arqond.files.importing.topology import Assumptions, Site

_MAX_SLUG = 40
_MAX_NAME = 57
"""Two of these make a backbone's name, which has a limit."""


def is_serial(text: str) -> bool:
    """Whether it only numbers a node, as 7, (0, 1) and yEd's n0::n3 do."""
    return not re.search(r"[^\W\d_]", re.sub(r"n(?=\d)", "", text))


def name_sites(sites: Mapping[str, Site], said: Assumptions) -> dict[str, str]:
    """By id. No name has two hyphens in a row."""
    slugs = {id: _slug(_title(site), _MAX_SLUG) for id, site in sites.items()}
    uses = Counter(slugs.values())
    names = {id: slug for id, slug in slugs.items() if slug and uses[slug] == 1}
    cut = [name for id, name in names.items() if name != _slug(_title(sites[id]), _MAX_NAME)]
    taken, renamed = set(names.values()), []
    for number, (id, slug) in enumerate(slugs.items()):
        if id in names:
            continue
        site = sites[id]
        stem = slug or ("fork" if site.is_fork else "site")
        suffix = "" if site.label == id and slug else _slug(id, _MAX_NAME - len(stem) - 1)
        name = f"{stem}-{suffix or number}"
        if name in taken:
            name = f"{name[: _MAX_NAME - 6].rstrip('-')}-{number}"
        while name in taken:
            name += f"-{number}"
        names[id] = name
        taken.add(name)
        if not site.is_fork:
            renamed.append(name)
    said.about(renamed, "Sites with a shared label, or no usable one, are named by their id")
    said.about(cut, f"Names are cut to {_MAX_SLUG} characters")
    return {id: names[id] for id in sites}


def _title(site: Site) -> str:
    is_numbered_fork = site.is_fork and site.label and is_serial(site.label)
    return f"fork {site.label}" if is_numbered_fork else site.label


def _slug(label: str, most: int) -> str:
    letters = unicodedata.normalize("NFKD", label[:200]).casefold()
    # Accents go, but a mark that makes another letter, as in kana, is joined to it again.
    joined = unicodedata.normalize("NFC", re.sub("[\u0300-\u036f]", "", letters))
    plain = "".join(letter for letter in joined if not unicodedata.combining(letter))
    words = re.findall(r"[^\W_]+", plain)
    return "-".join(words)[:most].strip("-")
