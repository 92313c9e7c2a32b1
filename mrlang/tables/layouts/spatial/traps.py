"""A row for each trap, with its name and its place, and perhaps its session and its effort."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mrlang.errors import counted, error, suggest
from mrlang.tables import names
from mrlang.tables.identity import identity
from mrlang.tables.layouts.spatial.effort import OF_EFFORT, Effort, effort_by_row
from mrlang.tables.layouts.spatial.places import Places, checked_spacing, read_places
from mrlang.tables.matcher import Bound, Layout, Role, match
from mrlang.tables.notes import note, option_advice
from mrlang.tables.table import Table

_NUMBER = "(_?(id|no|num|number|name|code|label))?"
_DEVICES = f"(trap|detector|det|camera|cam|net|snag|tube|antenna){_NUMBER}"
_SPOTS = f"(trap_?|camera_?)?(station|stn|location|loc|site|point|stake|cell){_NUMBER}"
TRAP = Role("trap", "the trap", (_DEVICES, _SPOTS), ("detector",), is_label=True)
SESSION = Role("session", "the session", (f"(session|sess){_NUMBER}", names.SPELL.pattern), is_label=True)
_LAYOUT = Layout((replace(TRAP, headers=(*TRAP.headers, "id|name|label|row|index|column_1")), SESSION, *OF_EFFORT))


@dataclass(frozen=True)
class Traps:
    """Every array has a row for each row of the table. A trap that is set in several sessions may have several."""

    bound: Bound
    places: Places
    spacing: float
    names: list[str]
    sessions: list[str]  # As `identity` has them, or "" for all the sessions.
    effort: Effort | None

    def find(self, bound: Bound, sessions: list[str]) -> np.ndarray:
        """The row of the trap that each row of another table names."""
        rows = {(session, identity(name)): row for row, (session, name) in enumerate(zip(self.sessions, self.names))}
        texts = bound.texts("trap")
        bound.refuse(np.array([text is None for text in texts]), "trap", "the trap is blank.", "Fill it in.")
        known = {text: identity(text) for text in set(texts)}
        found = np.array(
            [rows.get((session * ("session" in self.bound), known[text]), -1) for session, text in zip(sessions, texts)]
        )
        if (is_stray := found < 0).any():
            row, name = int(is_stray.argmax()), self.bound.table.name
            is_named = known[texts[row]] in map(identity, self.names)
            cause = f"the trap `{texts[row]}` is not in {name}{' for this session' * is_named}."
            cause += f" Nor are those of {counted(int(is_stray.sum()) - 1, 'more row')}." * bool(is_stray.sum() > 1)
            advice = "" if is_named else suggest(str(texts[row]), self.names, "traps")
            raise error(bound.table.locate(row, bound["trap"]), cause, f"{advice} Correct it, or add the trap.".strip())
        return found


def read_traps(table: Table) -> Traps:
    places = read_places(table)
    bound, spacing = match(table, _LAYOUT), checked_spacing(places)
    if "trap" not in bound:
        table.remark(note(f"{table.name} does not name its traps, so they were numbered from 1, in order."))
    texts = bound.texts("trap") if "trap" in bound else [str(row + 1) for row in range(len(table))]
    sessions = [identity(x) for x in bound.labels("session")] if "session" in bound else [""] * len(table)
    for role, labels in (("trap", texts), ("session", sessions)):
        if role in bound:
            bound.refuse(np.array([not x for x in labels]), role, f"the {role} is blank.", "Fill it in.")
    first: dict[tuple[str, str], int] = {}
    keys = zip(sessions, map(identity, texts))
    is_repeat = np.array([first.setdefault(key, row) != row for row, key in enumerate(keys)])
    if is_repeat.any():
        fix = "Give each trap one row, and a name of its own. A row for each trap and occasion belongs in the table "
        fix += "`effort`. If a column says which session or grid it is in, "
        fix += f"{option_advice('column.session', 'Its header')}."
        bound.refuse(is_repeat, "trap", "the trap {} is listed twice.", fix)
    table.facts[""] = f"{counted(len(table), 'trap')}, about {float(f'{spacing:.3g}'):,g} m apart"
    return Traps(bound, places, spacing, list(map(str, texts)), sessions, effort_by_row(bound, places.columns))
