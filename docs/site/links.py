"""Check the finished site. Sphinx checks Markdown's links, but not HTML in a page or an output."""

from collections.abc import Iterator
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    """A page's anchors, and its addresses with whether the browser loads each one unasked."""

    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = {""}
        self.addresses: dict[str, bool] = {}
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        for name, value in attrs:
            if name == "id" or (tag, name) == ("a", "name"):
                self.anchors.add(value)
            elif name in ("href", "src") and value and not value.startswith("data:"):
                self.addresses[value] = self.addresses.get(value, False) or tag != "a"


def faults(site: Path) -> Iterator[str]:
    """Links to a missing file or anchor, and whatever a page would load from the network."""
    pages = {path: _Page(path) for path in sorted(site.resolve().rglob("*.html"))}
    for path, page in pages.items():
        for address, is_loaded in page.addresses.items():
            url = urlsplit(address)
            target = (path.parent / unquote(url.path)).resolve() if url.path else path
            if url.scheme or url.netloc:
                if is_loaded:
                    yield f"{path} loads {address} from the network"
            elif not (target.is_file() and target.is_relative_to(site.resolve())):
                yield f"{path} links to {address}, which is not in the site"
            elif target in pages and unquote(url.fragment) not in pages[target].anchors:
                yield f"{path} links to {address}, but that page has no such anchor"
