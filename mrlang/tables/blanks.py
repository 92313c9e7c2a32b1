"""A blank is unknown. But crews that never write a 0 leave a blank for it, and then only they can say which it is."""

from __future__ import annotations

from mrlang.errors import Place, error
from mrlang.tables.notes import option_advice
from mrlang.tables.table import Table

# A count that was expected to be this large is hardly ever 0.
NEVER_ZERO = 10


def blanks_are_zeros(table: Table, where: Place | str, what: str) -> bool:
    """For a table that has blanks and no 0 among its `what`. It stops unless the option `blanks` settles them."""
    if said := table.option("blanks"):
        return said == "zero"
    cause = f"this is blank, and none of the {what} is written as 0, so a blank could be 0 or unknown."
    fix = f"If the blanks are zeros, {option_advice('blanks', 'zero')}. "
    raise error(where, cause, f"{fix}If they are all unknown, {option_advice('blanks', 'unknown')}.")
