"""Keep a number on the same line as its unit, while the source has plain spaces."""

import re

from docutils import nodes
from sphinx.application import Sphinx

_UNIT = r"(?:%|±|km/h|m/s|veh/km|veh/mi|mph|km|m|s)(?![\w’'])"
# A recorded number is an element of its own, so the space after it opens the next text.
_SPACE = re.compile(rf"(?:^|(?<=\d))\s(?={_UNIT})|(?<=±) ")


def bind_units(app: Sphinx, doctree: nodes.document, page: str) -> None:
    for element in doctree.findall(nodes.Element):
        if isinstance(element, nodes.FixedTextElement | nodes.literal | nodes.math):
            continue
        for place, child in enumerate(element.children):
            if isinstance(child, nodes.Text):
                element[place] = nodes.Text(_SPACE.sub("\u00a0", child))


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("doctree-resolved", bind_units)
    return {"parallel_read_safe": True}
