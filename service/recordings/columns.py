"""Which columns, or which rows of a file with one value a row, are which variables."""

from collections.abc import Mapping
from dataclasses import dataclass
from statistics import median

from alarms import Catalogue, Variable, units
from alarms.catalogue import line_of
from alarms.limits import DEFAULT_LIMITS
from service.recordings import labels, numbers
from service.recordings.header import Header
from service.recordings.labels import Meaning
from service.recordings.numbers import CellParser
from service.recordings.options import DECIMAL_MARKS, ReadOptions
from service.recordings.table import Cells, Fault
from service.wire import code_guess


@dataclass(frozen=True, slots=True)
class Series:
    """A column, or the rows with one label and unit, and the first of its cells."""

    label: str
    cells: Cells
    unit: str = ""
    column: int | None = None


class Assignment:
    """`readings` has, for each series, the variables that it gives: none if it is ignored, three for `120/80 (93)`."""

    def __init__(self, series: list[Series], header: Header, catalogue: Catalogue, options: ReadOptions) -> None:
        self.notes: list[str] = []
        self._catalogue, self._options, self._header = catalogue, options, header
        self._told_units = {self._variable(name, "--unit").name: unit for name, unit in options.units.items()}
        for name, unit in self._told_units.items():
            try:
                units.conversion(unit, catalogue[name])
            except ValueError as error:
                raise Fault(f"--unit: {error}") from None
        told = self._told(series)
        self.readings = [self._read_as(each, told.get(i)) for i, each in enumerate(series)]
        if not options.any_column:
            self._check_unread(series, told)
        self._settle_rivals(series, told)

    def _variable(self, name: str, flag: str) -> Variable:
        try:
            return self._catalogue.require(name)
        except ValueError as error:
            raise Fault(f"{flag}: {error}") from None

    def _told(self, series: list[Series]) -> dict[int, str]:
        told = {}
        for label, name in self._options.columns.items():
            column, spelling = self._header.find(label), labels.plain(label)
            by_column = [i for i, each in enumerate(series) if each.column is not None and each.column == column]
            found = by_column or [i for i, each in enumerate(series) if labels.plain(each.label) == spelling]
            if not found:
                listing = ", ".join(dict.fromkeys(each.label for each in series[:30]))
                raise Fault(f"--column: there is no {label!r} among {listing}")
            told.update(dict.fromkeys(found, name))
        return told

    def _read_as(self, series: Series, told: str | None) -> list[CellParser]:
        catalogue, options = self._catalogue, self._options
        if told == "":
            return []
        parts = labels.pressures(told or series.label, catalogue)
        # A cuff's first reading may come after the rows that are sampled.
        awaited = parts and parts[0].variable.block is None and all(map(numbers.is_marker, series.cells))
        if parts and (awaited or any(map(numbers.is_pressures, series.cells))):
            return [self._vital(series, meaning, part) for part, meaning in enumerate(parts)]
        if told and (catalogue.find(told) or not options.any_column):
            return [self._vital(series, Meaning(self._variable(told, "--column"), labels.unit_of(series.label)))]
        if not told and (meaning := labels.meaning(series.label, catalogue)):
            if meaning.vague:
                self._note_guess(series, meaning.variable.name)
            try:
                return [self._vital(series, meaning)]
            except Fault as fault:
                # RR in mmHg is a blood pressure, and PR in ms an interval.
                self.notes.append(f"{fault}, so it is left out")
                return []
        filled = [cell for cell in series.cells[:200] if not numbers.is_marker(cell)]
        numeric = sum(map(numbers.is_number, filled)) > len(filled) / 2
        index = series.label.startswith(("#", "Unnamed:")) and any(self._header.labels)
        if not (told or (options.any_column and numeric and not index)):
            return []
        readings = CellParser(told or series.label, None, options.missing)
        everywhere = (cell for row in self._header.sample[:200] for cell in row)
        mark = DECIMAL_MARKS.get(options.decimal or "")
        readings.decimal = mark or numbers.decimal_mark(series.cells) or numbers.decimal_mark(everywhere)
        return [readings]

    def _note_guess(self, series: Series, name: str) -> None:
        self.notes.append(f"{series.label} is taken for {name} (--column '{series.label}=VARIABLE' if it is not)")

    def _check_unread(self, series: list[Series], told: Mapping[int, str]) -> None:
        """Stop at an unknown label that may be the only source of a variable with limits, such as `SpO2 finger`."""
        read = {each.name for found in self.readings for each in found}
        # A column that never changes may hold a limit or a setting, whatever its label says.
        changing = {
            each.name for i, found in enumerate(self.readings) for each in found if len(set(series[i].cells)) > 1
        }
        for i, each in enumerate(series):
            if self.readings[i] or i in told or labels.meaning(each.label, self._catalogue):
                continue
            if labels.plain(each.label) == "bpm" and "SpO2" in read and "PULSE" not in read:
                # Oximeters call their pulse so. A ventilator means breaths by it.
                self.readings[i] = [self._vital(each, Meaning(self._catalogue["PULSE"], ""))]
                self._note_guess(each, "PULSE")
            name = code_guess.guess(each.label, each.unit or labels.unit_of(each.label))
            if (
                name is None
                or name not in DEFAULT_LIMITS
                or name in changing
                or code_guess.is_no_measurement(each.label)
            ):
                continue
            lowest, highest = self._catalogue[name].range
            values = [value for cell in each.cells if (value := numbers.first_number(cell))]
            if len(set(values)) > 1 and lowest <= median(values) <= highest:
                raise Fault(
                    f"{each.label} may be {name}, for which nothing else has changing values: "
                    f"read it with --column '{each.label}={name}', or leave it out with --column '{each.label}='"
                )

    def _vital(self, series: Series, meaning: Meaning, part: int | None = None) -> CellParser:
        variable = meaning.variable
        readings = CellParser(variable.name, variable, self._options.missing, part)
        # A vital sign is rarely in thousands, so that 37,125 is 37.125.
        if variable.range[1] >= 1000:
            readings.decimal = DECIMAL_MARKS.get(self._options.decimal or "") or numbers.decimal_mark(series.cells)
        unit = self._told_units.get(variable.name)
        if unit is None:
            unit = self._evident_unit(series, variable, series.unit or meaning.unit)
        try:
            readings.conversion = units.conversion(unit, variable)
        except ValueError as error:
            raise Fault(f"{series.label}: {error} (--unit {variable.name}=UNIT)") from None
        if readings.conversion != (1, 0) and not any(series.label in note for note in self.notes):
            self.notes.append(f"{series.label} is converted from {unit} to {variable.unit}")
        return readings

    def _evident_unit(self, series: Series, variable: Variable, unit: str) -> str:
        """The stated unit, or the one that the values show where no patient could have them in the usual one."""
        values = [
            value for cell in series.cells if numbers.is_number(cell) and (value := numbers.number(cell, None)) > 0
        ]
        if not values:
            return unit
        middle, flag = median(values), f"(--unit {variable.name}=UNIT)"
        evident = None
        if variable.unit == "%" and unit in ("", "%") and max(values) <= 1 <= variable.range[0]:
            evident = "fraction"
        elif variable.unit == "°C" and not unit:
            evident = "°F" if 77 < middle < 113 else "K" if 295 < middle < 320 else None
        elif not unit and middle < _LEAST_MMHG.get(variable.name, 0):
            self.notes.append(f"{series.label} is about {middle:g}, low for mmHg; if it is in kPa, say so {flag}")
        if evident:
            self.notes.append(f"{series.label} is about {middle:g}, so it is converted from {evident} {flag}")
        return evident or unit

    def _settle_rivals(self, series: list[Series], told: Mapping[int, str]) -> None:
        """Choose each variable's first sensor. The others are kept apart, as two in one filter would be noise."""
        sources: dict[str, list[int]] = {}
        for i, found in enumerate(self.readings):
            for readings in found:
                sources.setdefault(readings.name, []).append(i)
        for name, rivals in sources.items():
            # Rows that differ only in unit or case are one series.
            identity = {i: labels.plain(series[i].label) if series[i].column is None else i for i in rivals}
            if len(set(identity.values())) == 1:
                continue
            rank = {i: self._rank(series[i], name, i in told) for i in rivals}
            best = max(rivals, key=rank.__getitem__)
            others = [i for i in rivals if identity[i] != identity[best]]
            equals = [i for i in others if rank[i] == rank[best] and series[i].cells != series[best].cells]
            same_label = equals and series[equals[0]].label == series[best].label
            if equals and (best in told or (same_label and not self._header.table.repeats_labels)):
                first, second = (_flag_name(series[i], series) for i in (best, equals[0]))
                raise Fault(f"{first} and {second} are both {name}: leave one out, as with --column '{second}='")
            for i in others:
                self._set_aside(name, i, series, series[best].label)

    def _rank(self, series: Series, name: str, told: bool) -> tuple[bool, ...]:
        in_use = any(not numbers.is_marker(cell) and cell.strip() not in ("0", "0.0", "-1") for cell in series.cells)
        return told, in_use, not self._stands_in(series), labels.plain(labels.stem(series.label)) == labels.plain(name)

    def _stands_in(self, series: Series) -> bool:
        meaning = labels.meaning(series.label, self._catalogue)
        # Beside an arterial mean, MAP is the cuff's or the airway's.
        return bool(meaning and meaning.stand_in) or labels.plain(labels.stem(series.label)) == "map"

    def _set_aside(self, name: str, i: int, series: list[Series], first: str) -> None:
        """Make a further sensor of a series that is not its variable's first, unless it measures something else."""
        label = _flag_name(series[i], series)
        if self._options.any_column or self._stands_in(series[i]):
            self.readings[i] = [each for each in self.readings[i] if each.name != name]
            self.notes.append(f"{name} is read from {first}, not {label} (--column '{label}={name}')")
            return
        # The three pressures of a line are one sensor.
        is_pressure = name.rpartition("_")[0] in ("ABP", "PAP", "NIBP") and label == series[i].label
        for readings in self.readings[i]:
            if readings.name == name:
                readings.sensor = (line_of(labels.stem(label)).upper() if is_pressure else "") or label
        self.notes.append(
            f"{name} is read from {first}; {label} is judged as a further sensor (--column '{label}=' leaves it out)"
        )


# Below these, a typical value is likelier to be in kPa.
_LEAST_MMHG = {"ABP_S": 28, "ABP_M": 20, "NIBP_S": 28, "NIBP_M": 20, "EtCO2": 10}


def _flag_name(one: Series, series: list[Series]) -> str:
    twice = one.column is not None and sum(each.label == one.label for each in series) > 1
    return f"#{(one.column or 0) + 1}" if twice else one.label
