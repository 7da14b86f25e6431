"""What each column of a table of targets is for: long, wide, or with years across."""

import dataclasses
import re
from collections.abc import Collection, Mapping

from jaxsim.engine.errors import InputError, unknown
from jaxsim.io import headings, units
from jaxsim.io.headings import Heading
from jaxsim.io.tables import Table, word_of

ADVICE = "Rename or skip a column with --column OLD=NEW or --column OLD=."
READ_BEFORE = ("origin", "last_year", "limit", "stated_unit", "title_unit")
"""What `read_targets` adds, and takes back as it stands."""
FIELDS = {
    "output": "output",
    "year": r"years?|time|time period|period|survey ?year",
    "age": r"age|ages|age (?:group|band|range)|agegroup|age \(years\)",
    "group": r"group|sex|gender",
    "unit": r"units?|unit (?:of )?measure",
    "likelihood": "likelihood",
    "age_weights": "age weights",
} | {name: name.replace("_", " ") for name in READ_BEFORE}
_DESCRIPTIONS = r"indicator(?: name)?|measure|series(?: name)?|subgroup"
_PLACES = (
    r"(?:country|area|location|region|geography|state|province|district)(?: (?:name|code|id))?"
    r"|iso3?|fips|entity|code"
)
_REMARKS = r"(?:.* )?(?:foot)?notes?|formatted|study|citation|survey(?: id)?"


def _spaced(word: str) -> str:
    return re.sub(r"[_.]", " ", word)


def field_of(word: str) -> str:
    return next((name for name, form in FIELDS.items() if re.fullmatch(form, _spaced(word))), "")


def quietly(word: str, known: Collection[str]) -> Heading:
    """Any row may be tried as the header, so a mistake in it is no error yet."""
    try:
        return headings.named(word, known) if len(word) < 300 else Heading(word)
    except ValueError:
        return Heading(word)


def is_value(heading: Heading) -> bool:
    return heading.role in ("", "value")


def rank(words: list[str], known: Collection[str], mapped: Collection[str], has_output: bool) -> float:
    """How much a row looks like the header."""
    fields = [field_of(word) for word in words]
    own = [
        quietly(word, known) if word and not field else Heading()
        for word, field in zip(words, fields, strict=True)
    ]
    roles = [each.role for each in own if each.role and not (each.name or each.years)]
    if "output" in fields or "value" in roles:
        return 1 + sum(map(bool, fields)) + len(roles)
    if sum(map(bool, words)) < 2:
        return 0
    if "year" in fields:
        return 1
    if any(word in mapped or word in known for word in words) or (
        {"age", "group"} & {*fields} and (has_output or any(each.name in known for each in own))
    ):
        return 0.75
    first = next((k for k, each in enumerate(own) if each.years), len(own))
    return 0.5 * (
        first < len(own)
        and all(
            each.years or not re.match(r"[\d<>.]", w)
            for w, each in zip(words[first:], own[first:], strict=True)
        )
    )


@dataclasses.dataclass
class Layout:
    """Columns by their places. Each of the `measures` is a heading, and its columns by their roles.

    `descriptions` say in words what a row holds, and `qualifiers` at most its ages, sex and unit.
    `labels` must be alike in every row, or a choice is missing.
    """

    fields: dict[str, int] = dataclasses.field(default_factory=dict)
    measures: list[tuple[Heading, dict[str, tuple[int, Heading]]]] = dataclasses.field(default_factory=list)
    descriptions: list[int] = dataclasses.field(default_factory=list)
    qualifiers: list[int] = dataclasses.field(default_factory=list)
    labels: list[int] = dataclasses.field(default_factory=list)

    @property
    def is_long(self) -> bool:
        return not any(each.name or each.years for each, _ in self.measures)


def layout(
    table: Table,
    columns: Mapping[str, str],
    chosen: Collection[str],
    known: Collection[str],
    has_output: bool,
) -> Layout:
    """`chosen` are the columns by which rows were chosen. A table that `has_output` was given that."""
    found, numbers = Layout(), {}
    for place, (word, original) in enumerate(zip(table.header, table.originals, strict=True)):
        mapped, field = original in columns, "" if word in known else field_of(word)
        plain = "" if word in known or mapped else _spaced(word)
        if field in found.fields:
            raise InputError(f"{table.name} has two columns for {field}.")
        if field:
            found.fields[field] = place
        elif re.fullmatch(_DESCRIPTIONS, plain):
            found.descriptions.append(place)
        elif re.fullmatch(_PLACES, plain):
            found.labels += [place] * (original not in chosen)
        elif original in chosen and not mapped:
            found.qualifiers.append(place)
        elif not re.fullmatch(_REMARKS, plain):
            if columns.get(upper := table.uppers[place]) == "":
                continue
            own = _heading(table, word, original if mapped else "", known)
            own, mapped = _under(table, own, upper, columns, known), mapped or upper in columns
            if (
                mapped
                or "*" not in columns
                or own.name in known
                or (not own.name and (own.role or own.years))
            ):
                numbers[place] = own
            elif _holds_strata(table, place):  # to skip it would make every row everybody's
                found.qualifiers.append(place)
            elif re.search(r"\bage|\bsex|gender|prefix", _spaced(word)) and any(
                r[place] != "" for _, r in table.rows
            ):
                raise InputError(
                    f"{table.name}: '{word}' may change what the values mean, so * doesn't skip it. {ADVICE}"
                )
    names = {each.name for each in numbers.values()} - {""}
    across = any(each.years and not each.name for each in numbers.values())
    valued = any(each.role == "value" for each in numbers.values())
    if has_output and len(names) == 1 and not (across or valued or names & {*known, *columns.values()}):
        # That name is the table's own word for the output.
        for place, each in numbers.items():
            numbers[place] = (
                _heading(table, "", table.header[place], ()).over(each)._replace(name="", role=each.role)
            )
    if across:
        found.labels += [place for place, each in numbers.items() if not each.years]
        numbers = {place: each for place, each in numbers.items() if each.years}
    elif "output" in found.fields or any(each.role == "value" and not each.name for each in numbers.values()):
        usual = ["output", "year", "age", "group", "value", "se", "lower", "upper", "n", "unit", "likelihood"]
        for place in [place for place, each in numbers.items() if each.name]:
            raise InputError(f"{table.name}: {unknown('column', table.header[place], usual)} {ADVICE}")
    found.measures = _measures(table, numbers)
    return found


def _holds_strata(table: Table, place: int) -> bool:
    texts = {word_of(row[place]) for _, row in table.rows} - {""}
    said = {text: quietly(text, ()) for text in texts}
    found = [text for text, each in said.items() if each.age or (each.group and not each.name)]
    return bool(found) and (len(found) == len(texts) or any(re.search("[a-z]{3}", text) for text in found))


def _under(
    table: Table, own: Heading, upper: str, columns: Mapping[str, str], known: Collection[str]
) -> Heading:
    """With what the header's upper row says. That names the output only where the lower one doesn't."""
    if not upper:
        return own
    above = _heading(table, columns.get(upper, upper), upper, known)
    try:
        return own.together(
            above._replace(role="", name="" if own.years and upper not in columns else above.name)
        )
    except ValueError as error:
        raise InputError(f"{table.name}, under '{upper}': {error}") from None


def _heading(table: Table, word: str, original: str, known: Collection[str]) -> Heading:
    """A column that is renamed keeps the unit, ages and sex that its old name gave it."""
    try:
        own = headings.named(word, known)
        if not original:
            return own
        try:
            old = headings.of_old_name(original)
        except ValueError:
            if not (own.age or own.unit):
                raise
            old = Heading(unit=own.unit or units.find(original)[0])  # the new name settles the doubt
        return own.over(old._replace(name="", role=old.role * (old.role != "value")))
    except ValueError as error:
        raise InputError(f"{table.name}, column '{original or word}': {error}") from None


def _measures(
    table: Table, numbers: Mapping[int, Heading]
) -> list[tuple[Heading, dict[str, tuple[int, Heading]]]]:
    def key(heading: Heading) -> tuple:
        return heading.name, heading.age, heading.group, heading.years

    found = [(each, {"value": (place, each)}) for place, each in numbers.items() if is_value(each)]
    for number, (each, _) in enumerate(found):
        if any(key(each) == key(other) for other, _ in found[:number]):
            twins = [table.originals[roles["value"][0]] for other, roles in found if key(other) == key(each)]
            raise InputError(f"{table.name} has two columns for one value: {' and '.join(twins)}. {ADVICE}")
    for place, each in numbers.items():
        if is_value(each) or not (found or each.name):
            continue
        fitting = [own for value, own in found if key(value) == key(each)]
        fitting = fitting or [own for value, own in found if key(each.over(value)) == key(value)]
        if each.name and not fitting:  # a model's own output may end in such a word
            found.append((plain := Heading(table.header[place]), {"value": (place, plain)}))
            continue
        if len(fitting) != 1 or each.role in fitting[0]:
            cause = "has two columns for" if len(fitting) == 1 else "doesn't show which value goes with"
            raise InputError(
                f"{table.name} {cause} '{table.originals[place]}'. Name it as in OUTPUT@{each.role}. {ADVICE}"
            )
        fitting[0][each.role] = place, each
    return found
