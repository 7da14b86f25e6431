"""From the rows of one table to its targets."""

import contextlib
import math
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from jaxsim.engine.errors import InputError
from jaxsim.io import bands, cells, estimates, headings, layouts, units
from jaxsim.io.cells import Figure
from jaxsim.io.headings import Heading
from jaxsim.io.tables import Table, is_wanted, word_of

_SURVEYS_NAME = re.compile(r"^[A-Z]{2,8} ?| [A-Z]{3,8}$|Q[1-4]$")  # 2008-09 DHS, or CY2016Q1
_SOME_PEOPLE = re.compile(r"pregnant|sex workers?|sex with men|who inject|prisoners|urban|rural")
_SEVERAL = "several units"


class _Entry(NamedTuple):
    """One measure in one row."""

    where: str
    heading: Heading
    figures: dict[str, Figure]
    fields: dict[str, Any]


@contextlib.contextmanager
def _at(where: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise error if isinstance(error, InputError) else InputError(f"{where}: {error}") from None


class Reader:
    """`words` are all that an option may name in this table, and `doubts` are warnings."""

    def __init__(
        self,
        table: Table,
        columns: Mapping[str, str],
        chosen: Mapping[str, Sequence[Any]],
        outputs: Collection[str],
        age_labels: Collection[str],
        output: str | None,
    ) -> None:
        """`output` is that of values which name none themselves."""
        self.table, self.columns, self.chosen = table, columns, chosen
        self.outputs, self.age_labels, self.output = outputs, age_labels, output
        self.layout = layout = layouts.layout(table, columns, chosen, outputs, bool(output))
        self.naming = [layout.fields["output"]] if "output" in layout.fields else []
        self.naming += layout.descriptions
        self.labelling = [*self.naming, *layout.qualifiers]
        self.across = any(each.years for each, _ in layout.measures)
        self.words = {*table.words, *(word_of(row[k]) for _, row in table.rows for k in self.labelling)}
        self.words |= {"year"} if self.across else set()
        self.doubts: list[str] = []
        self._said: dict[tuple[int, str], Heading | None] = {}
        rows = table.rows
        while len(table.header) > 1 and rows and _is_footnote(rows[-1][1]):
            rows = rows[:-1]
        self.rows = rows

    def targets(self) -> list[dict[str, Any]]:
        name = self.table.name
        with _at(name):
            given = headings.named(word_of(self.output or ""), self.outputs)
            self._check_form(given)
        entries = [each for number, row in self.rows for each in self._entries(number, row, given)]
        entries = _with_bounds(entries)
        if given.name:  # the title is then of these very numbers
            own = Heading(unit=_unit_in(self.table.title).replace(_SEVERAL, ""))
            with contextlib.suppress(ValueError):
                own = headings.described(self.table.title + " ")._replace(name="", role="")
            entries = [
                each._replace(heading=each.heading.over(own), figures=self._titled(each, own))
                for each in entries
            ]
        written = {each.heading.age for each in entries if each.heading.age}
        labels: dict[bands.Written, str] = {}
        found = [self._target(each, written, labels) for each in entries if "value" in each.figures]
        if not found:
            raise InputError(f"{name} has no values.")
        if self.layout.is_long and (empty := [each.where for each in entries if "value" not in each.figures]):
            self.doubts.append(f"Skipped {len(empty)} targets that have no value, first {empty[0]}.")
        for each in found if (unit := _unit_in(self.table.title)) else ():
            each.setdefault("title_unit", "" if each["stated_unit"] else unit)
        footnotes = (word_of(row[0]) for _, row in self.table.rows[len(self.rows) :])
        unit = _unit_in("; ".join([self.table.remarks, *footnotes]))
        if unit and not all(each["stated_unit"] for each in found):
            self.doubts.append(f"{name}: a note mentions {unit}, but only a column can state a value's unit.")
        self.doubts += self._unapplied(found)
        self.doubts = list(
            {text.partition(": ")[2][:20] or text: text for text in reversed(self.doubts)}.values()
        )
        return found

    def _unapplied(self, found: list[dict[str, Any]]) -> Iterator[str]:
        """What the file says where it is not read."""
        table, title = self.table, layouts.quietly(self.table.title.replace("|", " ").replace("&", " "), ())
        for name, said in {"age": title.age and title.age.label(), "group": title.group}.items():
            if said and said != "all" and all(each[name] == "all" for each in found):
                yield f"{table.name}: its title gives the {name} {said}, but the targets are everybody's."
        if all(math.isnan(each["year"]) for each in found):
            numbers = {place for _, roles in self.layout.measures for place, _ in roles.values()}
            numbers |= {self.layout.fields.get("origin", -1)}
            texts = {str(cell) for _, row in self.rows for k, cell in enumerate(row) if k not in numbers}
            if year := re.search(
                r"(?<![\d.])(?:19|20)\d\d(?![\d.])", " ".join([table.title, *table.originals, *sorted(texts)])
            ):
                yield (
                    f"{table.name}: it mentions {year[0]} but has no column year, so the run's last year is "
                    "taken. Use --column OLD=year, or OUTPUT@YEAR."
                )
        elif blank := [each["origin"] for each in found if math.isnan(each["year"])]:
            yield f"{blank[0]}: an empty year is the run's last. No year, age or sex is copied down."
        labels = {
            word_of(row[k])
            for _, row in self.rows
            for k in self.labelling
            if k != self.layout.fields.get("output")
        }
        if people := _SOME_PEOPLE.search(" ".join([table.title, *table.originals, *sorted(labels)])):
            yield f"{table.name}: it speaks of '{people[0]}', and is compared with all of the model's people."
        if not all(each["stated_unit"] for each in found) and any(
            "rate" in map(word_of, row) for _, row in self.rows
        ):
            yield f"{table.name}: it calls its values a rate, without saying per how many. State the unit."
        if {"metric", "metric_name"} & {*table.words} and any(each["stated_unit"] == "%" for each in found):
            yield f"{table.name}: 'Percent' is taken at its word. Some exports hold shares under it."

    def _titled(self, entry: _Entry, title: Heading) -> dict[str, Figure]:
        unit = "" if any(each.unit for each in entry.figures.values()) else title.unit
        return {
            role: each if role == "n" else estimates.in_unit(each, unit)
            for role, each in entry.figures.items()
        }

    def _check_form(self, given: Heading) -> None:
        table, layout = self.table, self.layout
        named = [each for each, _ in layout.measures if each.name]
        wide = "year" in layout.fields or any(each.name in self.outputs for each in named)
        wide |= any(table.originals[own["value"][0]] in self.columns for _, own in layout.measures)
        if not layout.measures or (named and not (wide or self.across)):
            raise InputError(
                f"{table.name} needs the columns output and value, or else year and a column for each "
                f"output, or years across. It has: {', '.join(table.header)[:200]}."
            )
        if given.name and (named or "output" in layout.fields):
            raise InputError(f"{table.name} names its own outputs, so it can't be given {given.name}.")
        asks = [
            f'Choose its rows with --rows "{table.originals[k]}={values[0]}", one of {len(values)} values.'
            for k in [*layout.labels, *self._unread_descriptions(bool(named or given.name))]
            if len(values := self._kinds(k)) > 1
        ]
        if not (named or given.name or self.naming):
            asks.insert(0, f'Say what it measures, as in --targets "{table.name}=hiv.prevalence@15-49".')
        if asks:
            form = "has years across its columns" if self.across else "is not yet one table of targets"
            raise InputError(f"{table.name} {form}. {' '.join(asks[:2])}")

    def _unread_descriptions(self, named_elsewhere: bool) -> list[int]:
        """Those that don't give the output, and by which no rows were chosen."""
        own = self.layout.descriptions[not (named_elsewhere or "output" in self.layout.fields) :]
        return [k for k in own if self.table.originals[k] not in self.chosen]

    def _kinds(self, place: int) -> list[str]:
        """A column's values, of which those count as one that differ only in age, sex or role."""
        texts = dict.fromkeys(row[place] for _, row in self.rows if row[place] != "")
        kinds = {
            layouts.quietly(word, ()).name if place in self.layout.descriptions else word: str(text)
            for text in reversed(texts)
            if (word := word_of(text)) not in self.columns
        }
        return list(kinds.values())[::-1]

    def _labelled(self, place: int, cell: Any) -> Heading | None:
        """What a row's label says. It is `None` if the row is to be skipped."""
        word = word_of(cell)
        if (place, word) not in self._said:
            is_output = place == self.layout.fields.get("output")
            try:
                whole = is_output or word in self.outputs
                own = headings.named(word, self.outputs) if whole else headings.described(word)
            except ValueError:
                if not headings.named(self.columns.get(word) or word_of(self.output or ""), ()).age:
                    raise
                own = Heading(unit=units.find(word)[0])  # the user has said which ages it means
            if is_output and own.name == word:  # a user's own output may have capitals
                own = own._replace(name=str(cell))
            if place in self.layout.qualifiers:
                own = own._replace(name="")
            if self.columns.get(word):
                own = headings.named(self.columns[word], self.outputs).over(own._replace(name=""))
            self._said[place, word] = None if self.columns.get(word) == "" else own
        return self._said[place, word]

    def _of_row(self, row: list[Any], fields: Mapping[str, Any]) -> Heading | None:
        said = [self._labelled(k, row[k]) for k in self.labelling]
        if None in said:
            return None
        if (unit := units.named(word_of(fields.get("unit", "")))) is None:
            raise ValueError(
                f"'{fields['unit']}' is no unit that can be read. Write such as %, per 1,000 or share."
            )
        group = word_of(fields.get("group", ""))
        found = Heading(
            unit=unit,
            age=bands.written(fields["age"]) if fields.get("age", "") != "" else None,
            group=headings.sex(group)
            if len(group) > 1 and group not in ("men", "women", "boys", "girls")
            else group,
            years=self._years(fields),
        )
        both = zip(self.labelling, said, strict=True)
        mapped = [each for k, each in both if word_of(row[k]) in self.columns]
        for each in filter(None, [*mapped, *said]):
            found = found.together(each)
        return found

    def _years(self, fields: Mapping[str, Any]) -> tuple[int, int] | None:
        cell = fields.get("year", "")
        if isinstance(cell, str) and (span := bands.years(_SURVEYS_NAME.sub("", cell))):
            return span
        try:
            year, last = (
                cells.number(each, self.table.decimal) for each in (cell, fields.get("last_year", ""))
            )
        except ValueError as error:
            raise ValueError(f"in the column 'year', {error}") from None
        if not math.isnan(year) and not year.is_integer():
            raise ValueError(f"the year {year:g} is not whole. Results are reported for whole years.")
        return None if math.isnan(year) else (int(year), int(year if math.isnan(last) else last))

    def _entries(self, number: int, row: list[Any], given: Heading) -> Iterator[_Entry]:
        table, layout, where = self.table, self.layout, f"{self.table.name}, row {number}"
        fields = {name: row[place] for name, place in layout.fields.items()}
        with _at(where):
            if (own := self._of_row(row, fields)) is None:
                return
            if "year" in fields and not (own.years or layout.is_long):
                raise ValueError("the year is missing.")
        for measure, roles in layout.measures:
            if measure.years and not is_wanted(measure.years[0], self.chosen.get("year", measure.years[:1])):
                continue
            column = where + f", column '{table.originals[roles['value'][0]]}'" * (not layout.is_long)
            with _at(column):
                heading = given.together(measure._replace(role="")).together(own)
            figures: dict[str, Figure] = {}
            for role, (place, said) in roles.items():
                with _at(f"{where}, column '{table.originals[place]}'"):
                    for name, each in estimates.figures(role, row[place], table.decimal).items():
                        each = each if name == "n" else estimates.in_unit(each, said.unit or heading.unit)
                        if figures.setdefault(name, each).value != each.value:
                            raise ValueError(f"{name} is given twice, and differently.")
            yield _Entry(fields.get("origin") or column, heading, figures, fields)

    def _target(
        self, entry: _Entry, written: set[bands.Written], labels: dict[bands.Written, str]
    ) -> dict[str, Any]:
        where, heading, figures, fields = entry
        with _at(where):
            if not heading.name:
                advice = " Give it with --column OLD=OUTPUT, or --targets FILE=OUTPUT." * (not self.naming)
                raise ValueError(f"the output is missing.{advice}")
            numbers, doubt = estimates.numbers(figures)
            age = heading.age or bands.ALL
            if age not in labels:
                labels[age] = (
                    age.label() if fields.get("origin") else bands.settled(age, written, self.age_labels)
                )
            output = heading.name
            if fields.get("age_weights", "") != "":
                weights = estimates.age_weights(fields["age_weights"], self.table.decimal, self.age_labels)
                output = f"standardised({output}, {weights})"
        if heading.vague and not heading.age:
            doubt = f"'{heading.vague}' is no age band, so all are taken. Add a band, as in OUTPUT@15-49."
        self.doubts += [f"{where}: {doubt}"] * bool(doubt)
        first, last = heading.years or (math.nan, math.nan)
        kept = {name: fields[name] for name in ("limit", "stated_unit", "title_unit") if fields.get(name)}
        strata = {"year": first, "last_year": last if last > first else 0, "age": labels[age]}
        texts = {"output": output, "likelihood": word_of(fields.get("likelihood", "")), "origin": where}
        return numbers | kept | strata | texts | {"group": heading.group or "all"}


def _unit_in(title: str) -> str:
    try:
        return units.find(title)[0]
    except ValueError:
        return _SEVERAL


def _is_footnote(row: list[Any]) -> bool:
    alone = isinstance(row[0], str) and all(cell == "" for cell in row[1:])
    return alone and len(row[0].split()) > 2 and not re.search(r"[~|]|[<>=]=", row[0])


def _with_bounds(entries: list[_Entry]) -> list[_Entry]:
    """Some exports give an interval's ends rows of their own."""
    values: dict[tuple, list[_Entry]] = {}
    for each in entries:
        if layouts.is_value(each.heading):
            values.setdefault(_cell(each.heading), []).append(each)
    for each in entries:
        if not layouts.is_value(each.heading) and "value" in each.figures:
            own = values.get(_cell(each.heading), [])
            if len(own) != 1 or each.heading.role in own[0].figures:
                raise InputError(
                    f"{each.where}: this is a value's {each.heading.role}, but of which is not clear."
                )
            own[0].figures[each.heading.role] = each.figures["value"]
    return [each for each in entries if layouts.is_value(each.heading)]


def _cell(heading: Heading) -> tuple:
    return heading.name, heading.age, heading.group, heading.years
