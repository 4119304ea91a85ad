"""Units whose own readings or shock logs say more than their age does."""

from typing import Any


def own_records(posterior: Any, given: Any, policy: Any) -> Any:
    return None
