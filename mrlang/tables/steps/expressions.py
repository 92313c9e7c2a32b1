"""Evaluate the expressions in a table's steps, a whole column at a time."""

from __future__ import annotations

import datetime
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from mrlang.errors import Notice, error, suggest
from mrlang.syntax import tree
from mrlang.tables import names
from mrlang.tables.identity import identity, show
from mrlang.tables.notes import option_advice
from mrlang.tables.roles import code_in, find_code, percent_signs
from mrlang.tables.steps.functions import FUNCTIONS, ROW_FUNCTIONS, SUMMARIES, summarise
from mrlang.tables.steps.values import Value, common_kind, comparable, computed, constant
from mrlang.tables.table import Table

_ARITHMETIC = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
_SELDOM_A_CONSTANT = 1000
COMPARISONS = {
    "==": np.equal,
    "!=": np.not_equal,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
}


@dataclass(frozen=True)
class Scope:
    """What names mean in one step. Inside `group by`, `table` has a row for each group and `members` has theirs."""

    table: Table
    lookup: Callable[[tree.Name], object]
    names: Callable[[], Iterable[str]]
    # For each table read so far, the names that its columns have here if they had to change.
    owners: dict[str, dict[str, str]]
    notices: list[Notice] = field(default_factory=list)
    members: tuple[Scope, np.ndarray] | None = None

    def evaluate(self, node: tree.Expression) -> Value:
        match node:
            case tree.Literal():
                return constant(node, node.value)
            case tree.List():
                return Value(node, "list", [self.evaluate(item) for item in node.items])
            case tree.Name():
                return self._name(node)
            case tree.Member(owner=tree.Name() as owner):
                return self._member(node, owner)
            case tree.Call():
                return self._call(node)
            case tree.Operation():
                return self._operate(node, [self.evaluate(operand) for operand in node.operands])
        raise error(node.place, f"`{node.text}` cannot be used in a table's steps.", "To choose rows, use `where`.")

    def checked(self, node: tree.Expression) -> Value:
        """Evaluate, and say where the result is undefined, since it becomes missing there."""
        value = self.evaluate(node)
        if value.form in ("number", "date"):
            rows = np.flatnonzero(np.broadcast_to(np.isinf(value.data), len(self.table)))
            if rows.size:
                cause = f"`{node.text}` is undefined (as a division by zero is), so it was taken as missing"
                self._warn("undefined-value", rows, f"{cause}. Use `choose` to say what it should be.")
        return value

    def check_not_a_header(self, node: tree.Expression, name: str = "") -> None:
        """A number alone is never a column, so `sum(2021)` would add up 2021 for each row."""
        if isinstance(node, tree.Operation) and _is_constant(node):
            for operand in node.operands:
                self.check_not_a_header(operand, name)
        if not isinstance(node, tree.Literal) or names.is_time(names.normalise(name)):
            return
        if not (column := _column_headed(self.table, node.value)):
            return
        header = self.table.header(column)
        cause = f"`{node.text}` is a plain value here, not the column headed `{header}`."
        fix = f"To use the column, write `chosen` here and {option_advice('column.chosen', header)}."
        # Small numbers are everyday constants, and head the columns of many a matrix.
        if isinstance(node.value, float) and abs(node.value) < _SELDOM_A_CONSTANT:
            self.notices.append(Notice("table-reading", f"{node.place}: {cause} {fix}"))
        else:
            raise error(node.place, cause, fix)

    def _check_codes(self, value: Value) -> None:
        if value.form == "column" and value.kind == "number" and (found := find_code(*value.data)):
            table, column = value.data
            if (entry := table.parts[column].entry) and (code := code_in(table, column)):
                entry.codes[code] = found

    def _warn(self, code: str, rows: np.ndarray, message: str) -> None:
        self.notices.append(Notice(code, f"{self.table.locate_all(rows)}: {message}"))

    def _name(self, node: tree.Name) -> Value:
        if column := self.table.find(node.name):
            return self._column(node, column)
        if self.members and self.members[0].table.find(node.name):
            raise self._unsummarised(node)
        try:
            return constant(node, self.lookup(node))
        except KeyError:
            fix = suggest(names.normalise(node.name), [*self.table.columns, *self.names()])
            raise error(node.place, f"`{node.name}` is not a column of {self.table.name} or a setting.", fix) from None

    def _column(self, node: tree.Expression, column: str) -> Value:
        if entry := self.table.use(column).entry:
            entry.in_steps = True
        return Value(node, "column", (self.table, column))

    def _unsummarised(self, node: tree.Expression) -> Exception:
        cause = f"`{node.text}` has a value for each row, but a group needs just one."
        return error(node.place, cause, f"Summarise it, as in `sum({node.text})` or `first({node.text})`.")

    def _member(self, node: tree.Member, owner: tree.Name) -> Value:
        renamed, wanted = self.owners.get(owner.name), names.normalise(node.name.name)
        column = self.table.find(f"{owner.name}_{wanted}")
        if renamed is not None:
            moved = (new for old, new in renamed.items() if names.meaning(old) == names.meaning(wanted))
            column = renamed.get(wanted) or next(moved, None) or self.table.find(wanted)
        if column in self.table.parts:
            return self._column(node, column)
        if self.members:
            self.members[0].evaluate(node)
            raise self._unsummarised(node)
        if renamed is None:
            raise error(
                owner.place, f"`{owner.name}` has not been joined here.", f"First `join {owner.name} on` a key."
            )
        raise error(
            node.name.place, f"there is no column `{node.text}` here.", suggest(wanted, self.table.columns, "columns")
        )

    def _call(self, call: tree.Call) -> Value:
        name = call.function.name
        if name in SUMMARIES and (name not in FUNCTIONS or len(call.arguments) == 1):
            return self._summary(call)
        if name not in FUNCTIONS:
            fix = suggest(name, [*FUNCTIONS, *(SUMMARIES if self.members else ())], "functions")
            fix += " A function of strata, such as `previous`, belongs in a line of the model."
            raise error(call.function.place, f"`{name}` is not a function that steps can use.", fix)
        function = ROW_FUNCTIONS[name]
        return function.apply(call, *map(self.evaluate, _arguments(call, function.parameters)))

    def _summary(self, call: tree.Call) -> Value:
        name = call.function.name
        if not self.members:
            fix = f"Put it in a group's braces, as in `group by week {{ total = {call.text} }}`."
            raise error(call.place, f"`{name}` summarises the rows of a group, and cannot be used here.", fix)
        rows, groups = self.members
        for absent in (argument for argument in call.arguments if (name, argument.name) == ("count", "absent")):
            if not isinstance(absent.value, tree.Literal) or absent.value.value not in (0, None):
                raise error(absent.place, "`absent` is the count of a group with no rows.", "Give 0 or `none`.")
            call = replace(call, arguments=tuple(x for x in call.arguments if x is not absent))
        value = next(map(rows.checked, _arguments(call, ("x?",) if name == "count" else ("x",))), None)
        if value:
            rows.check_not_a_header(value.source)
            rows._check_codes(value)
        result = summarise(call, value, groups, len(self.table))
        if name == "sum" and value:
            numbers = np.broadcast_to(value.numbers(), len(groups))
            blank = np.flatnonzero(np.isnan(numbers))
            if (skipped := blank[~np.isnan(result.data)[groups[blank]]]).size:
                cause = f"`{value.source.text}` is missing, so `{call.text}` leaves it out and may be too low"
                rows._warn("odd-sum", skipped, f"{cause}. Fill it in, or drop such rows with `where`.")
            counted = value.form == "column" and names.COUNT.fullmatch(names.meaning(value.data[1]))
            if counted and (negative := np.flatnonzero(numbers < 0)).size:
                cause = f"the count `{value.source.text}` is negative, which lowers `{call.text}`."
                raise error(rows.table.locate_all(negative), cause, "Correct it, or leave it blank if it is unknown.")
        return result

    def _operate(self, node: tree.Operation, operands: list[Value]) -> Value:
        operator, left, right = node.operator, operands[0], operands[-1]
        if operator == "negative":
            return computed(node, "number", np.negative, left.numbers())
        if operator in _ARITHMETIC:
            for operand in operands:
                self._check_codes(operand)
            by_100 = (operator, getattr(right.source, "value", None)) in (("/", 100), ("*", 0.01))
            if by_100 and left.form == "column" and (message := percent_signs(*left.data)):
                raise error(node.place, f"{message} `{node.text}` divides it again.", "Remove the division.")
            return _arithmetic(node, left, right)
        if operator == "not":
            truth = ~left.truths()
        elif operator in ("and", "or"):
            truth = (np.logical_and if operator == "and" else np.logical_or)(left.truths(), right.truths())
        elif operator == "in":
            truth = np.array(False)
            for item in right.data if right.form == "list" else [right]:
                truth = truth | self._compare("==", left, item)
        else:
            truth = self._compare(operator, left, right)
        return Value(node, "condition", truth * 1.0)

    def _compare(self, operator: str, left: Value, right: Value) -> np.ndarray:
        for value, other in ((left, right), (right, left)):
            if isinstance(value.source, tree.Literal) and value.form == "none":
                fix = f"Write `blank({other.source.text})`, or `not blank({other.source.text})`."
                raise error(value.source.place, "a comparison with `none` is never true.", fix)
        kind, forms = common_kind(left, right), {left.form, right.form}
        # An order between a number and text, or a test of text against true, means that the text should be numbers.
        if kind == "text" and (
            "condition" in forms or (operator not in ("==", "!=") and "number" in (left.kind, right.kind))
        ):
            kind = "number"
        a, b = comparable(left, right, kind=kind)
        if kind == "text" and operator in ("==", "!=") and forms == {"column", "text"}:
            self._check_spelling(*((left, right) if left.form == "column" else (right, left)))
        return COMPARISONS[operator](a, b) & ~np.isnan(a) & ~np.isnan(b)

    def _check_spelling(self, column: Value, text: Value) -> None:
        """A word that is nowhere in its column is usually misspelt, and would quietly match no row."""
        words = [word for word in column.texts()[1] if word is not None]
        if np.ndim(text.data) or not words or identity(wanted := str(text.words[text.data])) in map(identity, words):
            return
        message = f'{text.source.place}: no row has "{wanted}" in `{column.source.text}`.'
        self.notices.append(Notice("unmatched", f"{message} {suggest(wanted, words[:500], 'values')}"))


def _is_constant(node: tree.Expression) -> bool:
    if isinstance(node, tree.Operation):
        return all(map(_is_constant, node.operands))
    return isinstance(node, tree.Literal)


def _column_headed(table: Table, value: object) -> str | None:
    """The column that a number or a date is the header of, unless it has been given a name."""
    column = names.normalise(show(value)) if isinstance(value, float | datetime.date) else None
    return column if column in table.parts else None


def _arithmetic(node: tree.Operation, left: Value, right: Value) -> Value:
    operation = _ARITHMETIC[node.operator]
    match (left.kind == "date", node.operator, right.kind == "date"):
        case (True, "-", True):
            return ROW_FUNCTIONS["days"].apply(node, right, left)
        case (True, "+" | "-", False):
            return computed(node, "date", operation, left.moments(), right.numbers())
        case (False, "+", True):
            return computed(node, "date", operation, left.numbers(), right.moments())
    return computed(node, "number", operation, left.numbers(), right.numbers())


def _arguments(call: tree.Call, parameters: tuple[str, ...]) -> list[tree.Expression]:
    """A call's arguments, in the order of the parameters."""
    plain = [parameter.rstrip("?") for parameter in parameters]
    usage = f"Write `{call.function.name}({', '.join(plain)})`."
    given: dict[str, tree.Expression] = {}
    if parameters[-1].endswith("..."):
        for argument in call.arguments:
            check_plain(argument)
        if not call.arguments:
            raise error(call.place, f"`{call.function.name}` needs some values.", usage)
        return [argument.value for argument in call.arguments]
    for position, argument in enumerate(call.arguments):
        check_plain(argument)
        name = argument.name or (plain[position] if position < len(plain) else "")
        if name not in plain or name in given:
            raise error(argument.place, f"`{call.function.name}` does not take this argument.", usage)
        given[name] = argument.value
    for parameter in parameters:
        if parameter not in given and not parameter.endswith("?"):
            raise error(call.place, f"`{call.function.name}` needs `{parameter}`.", usage)
    return [given[name] for name in plain if name in given]


def check_plain(assign: tree.Assign) -> None:
    if assign.random or assign.link or assign.owner or assign.strata is not None or assign.source:
        cause = "a table's steps take no priors, links or strata."
        raise error(assign.place, cause, f"Write `{assign.name} = ` and then how to compute it.")
