"""The service's advice on an error, put in the words of the command line."""

import re

# Each pattern matches only the end of a message, so a name that is quoted in it is never changed.
_REWORDINGS = (
    (r"create it with PUT /v1/collections/([\w.-]+)$", r"create it with `sketchcore create \1`"),
    (r"GET /v1/collections/([\w.-]+)/streams lists them$", r"`sketchcore list \1` lists them"),
    (r'\{"keep_keys": (\d+)\}(, and send the events there)$', r"--keep-keys \1\2"),
    (r'\{"window": \{"bucket": "(\w+)"\}\}( and send the events there)$', r"--bucket \1\2"),
)


def reworded(message: str) -> str:
    """A message that names a verb or a flag where the service named a route or a JSON body."""
    for pattern, replacement in _REWORDINGS:
        message = re.sub(pattern, replacement, message)
    return message
