"""An extension for the Python reference, which shows the `>>>` examples of docstrings as code.

Markdown would read them as quotations three levels deep. Fencing them here keeps the docstrings
plain for `help()` and for doctest.
"""

import re
from typing import Any

import griffe

# An example runs from its first prompt to the next blank line.
_EXAMPLE = re.compile(r"^( *)>>> .*(?:\n.+)*", re.MULTILINE)


class FenceExamples(griffe.Extension):
    """Rewrites each docstring as it is loaded."""

    def on_instance(self, *, obj: griffe.Object, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _EXAMPLE.sub(r"\1```pycon\n\g<0>\n\1```", obj.docstring.value)
