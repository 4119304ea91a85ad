"""Headers in two rows, where a heading such as "Returns" or "2024" spans the columns that are named below it."""

import re
from collections.abc import Sequence

_YEAR = re.compile(r"(FY ?)?(19|20)\d\d")


def names_the_columns_below(upper: Sequence[str], lower: Sequence[str]) -> bool:
    """Whether the row under a header is its second half.

    That row is then filled under each spanning heading, and to the left of those it has nothing of its own.
    """
    spanned = [not name or name == upper[i - 1] for i, name in enumerate(upper) if i]
    if not any(spanned) or not upper[0]:
        return False
    first = next((i for i, name in enumerate(upper) if _YEAR.fullmatch(name)), len(upper))
    first = min(first, spanned.index(True))
    left_is_empty = all(cell in ("", name) for name, cell in zip(upper[:first], lower, strict=False))
    return first > 0 and left_is_empty and all(lower[i + 1] and lower[i] for i, own in enumerate(spanned) if own)


def joined(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """The lower names, or the upper where there is none. A year above goes with each month or quarter that it spans."""
    names, year = [], ""
    for above, name in zip(upper, lower, strict=True):
        year = (above if _YEAR.fullmatch(above) else "") if above else year
        is_part = re.fullmatch(r"[^\W\d]{3,10}\.?|(Q|Qtr|Quarter|[CK]?W|Week) ?\d\d?", name) and name != "Total"
        names.append(f"{name} {year}" if year and is_part else name or above)
    return names
