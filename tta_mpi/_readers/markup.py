"""What the readers of XML share."""

import re

from .base import File


def refuse_entities(file: File, xml: bytes) -> None:
    """Refuse entities and default attributes, with which XML can grow without bound."""
    if re.search(rb"<!(ENTITY|ATTLIST)", xml.replace(b"\0", b"")):  # the zeros of UTF-16
        raise file.error(
            "Its XML declares entities or default attributes, which are never expanded or "
            "fetched. Save it without its <!DOCTYPE>."
        )
