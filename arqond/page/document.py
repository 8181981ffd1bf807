"""The page as one HTML document, with its style and scripts inside."""

import gzip
from base64 import b64encode
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256
from importlib.resources import files
from string import Template

_STYLES = "theme", "page", "legend", "demands", "calendar", "panel", "narrow"
_SCRIPTS = (
    *("base/format", "base/clock", "base/dom", "base/address", "base/canvas"),
    *("network/network", "network/layout", "network/map"),
    *("schedule/schedule", "schedule/timescale", "schedule/lanes", "schedule/gantt"),
    *("calendar/days", "calendar/calendar", "demands/wording", "demands/list"),
    *("panels/parts", "panels/demand", "panels/component"),
    *("sources/question", "sources/daemon", "sources/saved"),
    *("header", "page", "start"),
)
"""They share one scope, and the last starts the page."""


@dataclass(frozen=True)
class Document:
    html: bytes
    policy: str
    """Its Content-Security-Policy, which it also carries itself."""


def document(data: Mapping[str, bytes] | None = None) -> Document:
    """Without `data` the page asks the daemon that served it; with it, it may ask no one.

    The data goes in as base 64, so no name in it can be taken for markup.
    """
    style = "".join(_static(f"style/{name}.css") for name in _STYLES)
    script = '"use strict";\n' + "\n".join(_static(f"{name}.js") for name in _SCRIPTS)
    policy = (
        f"default-src 'none'; script-src {_digest(script)}; style-src {_digest(style)}; "
        f"connect-src '{'none' if data else 'self'}'; img-src data:; base-uri 'none'; "
        "form-action 'none'; require-trusted-types-for 'script'"
    )
    blocks = (
        f'<script type="text/plain" id="saved-{name}">{_packed(content)}</script>\n'
        for name, content in (data or {}).items()
    )
    page = Template(_static("page.html")).substitute(
        policy=policy,
        style=style,
        data="".join(blocks),
        script=script,
    )
    return Document(page.encode(), policy)


def _static(name: str) -> str:
    return (files("arqond.page") / "static" / name).read_text("utf-8")


def _digest(text: str) -> str:
    return f"'sha256-{b64encode(sha256(text.encode()).digest()).decode()}'"


def _packed(content: bytes) -> str:
    return b64encode(gzip.compress(content, compresslevel=3, mtime=0)).decode()
