"""``relfit read``."""

import json
import sys

import pandas as pd

import relfit as rf
from relfit.cli.messages import in_flags, printable, tell
from relfit.cli.options import Reading
from relfit.cli.output import table_text
from relfit.cli.sources import Source, open_source
from relfit.core import checks
from relfit.core.diagnostics import muted
from relfit.core.result import plain


def read(file: str, reading: Reading, rows: int, as_json: bool) -> None:
    """Show the role of each column, and the first rows as they were understood."""
    checks.whole("--rows", rows)
    with muted():
        source = open_source(file, reading)
    data = source.data
    account, understood = data._account, data.to_frame()
    warnings = [in_flags(warning) for warning in account.warnings]
    if as_json:
        content = {
            "reading": in_flags(source.reading),
            "kind": account.kind.replace("_", "-") or None,
            "columns": [use._asdict() | {"table": use.table or None} for use in account.columns],
            "notes": [in_flags(note) for note in account.notes],
            "data": data._counts(),
            "time_unit": data.time_unit,
            "rows": understood.head(rows).reset_index(drop=True),
            "diagnostics": warnings,
            "diagnostic_codes": [warning.code for warning in account.warnings],
            "version": rf.__version__,
        }
        print(json.dumps(plain(content), allow_nan=False, indent=2))
    else:
        print(printable(_as_text(source, understood, rows)))
    sys.stdout.flush()
    for warning in warnings:
        tell(f"Warning: {warning}")


def _as_text(source: Source, understood: pd.DataFrame, rows: int) -> str:
    data, account = source.data, source.data._account
    blocks = [in_flags(source.reading)]
    if account.columns:
        uses = pd.DataFrame(account.columns)
        uses["first cells"] = uses.pop("first_cells").map(" | ".join)
        uses = uses.assign(table=uses["table"].replace("", "main")) if uses["table"].any() else uses.iloc[:, 1:]
        totals = data._describe().removeprefix(data._reading).strip()
        opening = f"{source.name} was read as data of the kind '{account.kind.replace('_', '-')}': {totals}"
        blocks = [opening, table_text(uses, most=len(uses)), "\n".join(map(in_flags, account.notes))]
    # Other tables round to four digits, which would hide how a number was read.
    shown = understood.head(rows).reset_index(drop=True).map(_in_full)
    heading = "All" if len(shown) == len(understood) else f"The first {len(shown):,} of"
    if rows:
        blocks.append(f"{heading} {len(understood):,} rows, as understood and sorted:\n{table_text(shown, most=rows)}")
    return "\n\n".join(filter(None, blocks))


def _in_full(cell: object) -> object:
    return "" if pd.isna(cell) else f"{cell:.10g}" if isinstance(cell, float) else cell
