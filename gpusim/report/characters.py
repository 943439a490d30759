"""Users' text, as documents can hold it."""

import re

# XML has no place for most control characters, nor UTF-8 for the halves of a surrogate pair.
UNWRITABLE = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def writable(text: str) -> str:
    """With a space for each character that a workbook, a page or a drawing cannot hold."""
    return UNWRITABLE.sub(" ", text)
