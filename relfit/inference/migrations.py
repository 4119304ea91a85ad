"""Bringing the JSON header of a saved fit from an earlier format version up to the present one."""

from collections.abc import Callable
from typing import Any

Header = dict[str, Any]


def _from_version_1(header: Header) -> Header:
    """Version 1 kept no dates, no removals and no warnings of the reading."""
    data = header["data"]
    if data["name"] in ("Lifetimes", "Repairs", "UsageClaims"):
        state = data["state"]
        state = state | {"keys": [*state["keys"], "dates", "removed"], "values": [*state["values"], None, None]}
        data = data | {"state": state}
    return header | {"data": data, "reading_warnings": []}


_STEPS: list[Callable[[Header], Header]] = [_from_version_1]
"""Each takes a header to the next version, starting from version 1."""


def upgraded(header: Header, version: int) -> Header:
    """A header that is not yet decoded, as the present version would have written it."""
    for step in _STEPS[version - 1 :]:
        header = step(header)
    return header
