"""The functions that read anglers' returns, and that say what a model of them has had to assume."""

from __future__ import annotations

from mrlang.errors import Notice
from mrlang.graph.estimates import Estimator
from mrlang.graph.stated import Sentence
from mrlang.language.expressions.builtins import builtin
from mrlang.language.expressions.evaluate import Call
from mrlang.language.inputs.columns import NamedTable
from mrlang.language.slot import Slot
from mrlang.tables.layouts.fishery.cells import frame_of
from mrlang.tables.layouts.fishery.return_cells import return_cells


@builtin("function", optional="releases harvest last_year year_starts")
def tag_cells(
    call: Call, table: Slot, *, releases: Slot, harvest: Slot, last_year: Slot, year_starts: Slot
) -> NamedTable:
    """Anglers' returns as a `count` by `cohort`, `reward`, `group`, number of `tags`, and `way` of coming back."""
    tables = (slot.table().table if slot else None for slot in (releases, harvest))
    last, month = (
        last_year.whole(most=9999) if last_year else None,
        year_starts.whole(least=1, most=12) if year_starts else None,
    )
    return NamedTable(call.path, return_cells(table.table().table, next(tables), next(tables), last, month))


@builtin("function", optional="highest_reporting tag_loss tagging_mortality")
def return_evidence(
    call: Call, cells: Slot, by: Slot, *, highest_reporting: Slot, tag_loss: Slot, tagging_mortality: Slot
) -> None:
    """For `report`: says what the returns cannot measure and no setting gives. `by` is what exploitation varies by."""
    for slot, extreme in ((highest_reporting, 0), (tag_loss, 1), (tagging_mortality, 1)):
        if slot and slot.number() == extreme:
            raise slot.fault(
                f"if `{slot.name}` is {extreme}, no tag can come back.", "Give a share such as 0.1 or 10%."
            )
    numbers = ["count", "released", "tags", "is_highest", "harvest"]
    counts, context = frame_of(cells.table().table, numbers, ["cohort", "reward", "group"]), call.context
    if counts.harvest.any() and any(axis.name == "group" and len(axis) > 1 for axis in by.axes()):
        fix = "Leave `group` out of `exploitation_by`, or give each group its harvest and use `batch --by group`."
        raise by.fault("one harvest cannot be divided among groups that are fished differently.", fix)
    tagged = counts.drop_duplicates(["cohort", "reward", "group", "tags"]).released.sum()
    context.add(Sentence(f"We tagged {tagged:,.0f} fish, and anglers reported {counts['count'].sum():,.0f} of them."))
    if not counts["count"] @ counts.is_highest:
        message = "No tag with the highest reward came back, so the returns cannot tell reporting from exploitation."
        context.add(Notice("uninformed", message, "unreliable"))
    if not highest_reporting and counts.is_highest.all():
        message = "Every tag was taken to be reported, since there is no higher reward to compare with. `exploitation` "
        message += "is then only a lower limit, and `natural_mortality` an upper one. Set `highest_reporting`."
        context.add(Notice("assumed", message), Sentence("We took every tag that was caught to be reported."))
    elif not highest_reporting:
        words = f"tags with the highest reward ({counts.reward[counts.is_highest == 1].iloc[0]}) to be always reported."
        advice = "If they are not, `exploitation` is higher: set `highest_reporting`."
        context.add(Notice("assumed", f"The model takes {words} {advice}", "note"), Sentence(f"We took {words}"))
    lacking = {"tag_loss": not tag_loss and counts.tags.max() < 2, "tagging_mortality": not tagging_mortality}
    if names := [name for name, is_lacking in lacking.items() if is_lacking]:
        words, settings = " or ".join(names).replace("_", " "), " and ".join(f"`{name}`" for name in names)
        message = f"The model takes there to be no {words}. If there is any, `exploitation` is higher: set {settings}."
        context.add(Notice("assumed", message, "note"), Sentence(f"We took there to be no {words}."))
    context.add(Estimator(frozenset(), lambda maximise: maximise()))
