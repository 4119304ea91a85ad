"""Reading a table of proof tests."""

from typing import Unpack

from relfit.core.errors import DataError
from relfit.data.proof_tests import FIELDS, ProofTests
from relfit.data.readers.account import accounted
from relfit.data.tables.table import COUNT_NAMES, TIME_NAMES, FileOptions, Source, read_table


def read_proof_tests(
    source: Source,
    *,
    severity: str | None = None,
    passed: str | None = None,
    time: str | None = None,
    failed: str | None = None,
    count: str | None = None,
    burn_in: str | None = None,
    test_failures: str | None = None,
    max_failures: str | None = None,
    repairs: str | None = None,
    shipped_only: str | bool | None = None,
    time_unit: str | None = None,
    **options: Unpack[FileOptions],
) -> ProofTests:
    """Read the records of a screen from a file or a DataFrame.

    Parameters
    ----------
    source : path or DataFrame
    severity, passed, time, failed, count, burn_in, test_failures, max_failures, repairs : str, optional
        The columns for the arguments of ``ProofTests``, where they have other names. A cell of
        ``repairs`` lists ages, as in "3.5; 6".
    shipped_only : str or bool, optional
        A column, or one answer for all rows. It is required if the table shows no sign of rejects.
    time_unit : str, optional
    **options
        How to read the file, as in ``rf.read_lifetimes``.

    Examples
    --------
    >>> rf.read_proof_tests(pd.DataFrame({"load": [2, 2], "passed": ["pass", "fail"], "count": [97, 3]})).count
    array([97.,  3.])
    """
    table = read_table(source, **options)
    named = (severity, passed, time, failed, burn_in, test_failures, max_failures, shipped_only, repairs, count)
    usual = {"severity": ("severity", "load", "proof_load"), "time": TIME_NAMES, "count": COUNT_NAMES}
    roles = sorted(zip((*FIELDS, "count"), named, strict=True), key=lambda pair: pair[1] is None)
    for role, given in roles:
        if not isinstance(given, bool):
            table.find(role, given, usual.get(role, (role,)))
    used = table.used
    if "severity" not in used and "burn_in" not in used:
        table.require("severity", None, ())
    if "severity" in used and "passed" not in used and shipped_only is None and "shipped_only" not in used:
        raise DataError(
            "No column says which units passed. Name it with passed=, or set shipped_only=True if rejects are "
            "not on record. Taken as unscreened, such units would understate the weak share."
        )
    others = table.rest()
    if isinstance(shipped_only, bool):
        table.frame = table.frame.assign(shipped_only=shipped_only)
        used["shipped_only"] = "shipped_only"
    data = object.__new__(ProofTests)
    data._take_from(table, others, table.time_unit([used.get("time"), used.get("burn_in")], time_unit))
    return accounted(data, "proof_tests", table)
