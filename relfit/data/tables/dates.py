"""Dates as people spell them, and ages from dates."""

import datetime
import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relfit.core.errors import DataError
from relfit.core.wording import listed
from relfit.data.tables.cells import spell
from relfit.data.tables.headers import standard_unit

ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DAYS = {
    "seconds": 1 / 86400,
    "minutes": 1 / 1440,
    "hours": 1 / 24,
    "days": 1.0,
    "weeks": 7.0,
    "months": 365.25 / 12,
    "years": 365.25,
}
_MONTH_NAMES = (
    "january januar janvier enero",
    "february februar fevrier febrero",
    "march marz mrz mars marzo",
    "april avril abril",
    "may mai mayo",
    "june juni juin junio",
    "july juli juillet julio",
    "august aout agosto",
    "september septembre septiembre",
    "october oktober octobre octubre",
    "november novembre noviembre",
    "december dezember decembre diciembre",
)
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? *(?:([ap])\.?m\.?)? *"
    r"(?:z|utc|gmt)? *(?:([+-])(\d\d):?(\d\d)?)?$"
)
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,6})?)?)?", re.ASCII)
_SERIAL_ORIGIN = datetime.datetime(1899, 12, 30)
_SERIALS = (20_000, 80_000)  # 1954 to 2119


def read_dates(words: Sequence[str] | np.ndarray, *, numbers: bool = False) -> dict[str, np.ndarray]:
    """Text as dates under each order of day, month and year, with NaT where it is no date.

    With ``numbers``, 20240110 and a spreadsheet's serial day 45301 are dates too.
    """
    if all(not word or _ISO.fullmatch(word) for word in words):
        try:
            return dict.fromkeys(ORDERS, np.array(words, dtype="datetime64[us]"))
        except ValueError:
            pass
    readings = [_parse(word, numbers) for word in words]
    return {order: np.array([each.get(order) for each in readings], dtype="datetime64[us]") for order in ORDERS}


def likely_orders(words: Iterable[str], readings: dict[str, np.ndarray]) -> list[str]:
    """The orders that read the most cells, less those that nobody means by such a spelling."""
    read = {order: (~np.isnat(dates)).sum() for order, dates in readings.items()}
    orders = [order for order in ORDERS if read[order] == max(read.values())]
    marks = {found[1] for word in words if (found := re.match(r"\d\d?([./-])", word))}
    if marks == {"."} and "dmy" in orders:
        return ["dmy"]
    if marks == {"/"} and orders != ["ymd"]:
        return [order for order in orders if order != "ymd"]
    return orders


def agree(readings: dict[str, np.ndarray], orders: Sequence[str]) -> np.ndarray:
    """Whether each cell is the same date under all of some orders."""
    stamps = np.array([readings[order].view(np.int64) for order in orders])
    return (stamps == stamps[0]).all(axis=0)


def parse_header_dates(labels: Iterable[Any], date_order: str | None = None) -> np.ndarray:
    """Headers as dates, with NaT for those that are none. A month stands for its first day."""
    words = [spell(label) for label in labels]
    readings = read_dates(words)
    orders = [date_order] if date_order else likely_orders(words, readings)
    if not (same := agree(readings, orders)).all():
        raise DataError(f"The header '{words[np.argmin(same)]}' {either_order(orders)}")
    return readings[orders[0]]


def either_order(orders: Sequence[str]) -> str:
    """The end of a message about a date that can be read in several ways."""
    ways = " or ".join(ORDERS[order] for order in orders)
    return f"could be {ways}. Say which with {' or '.join(f'date_order={order!r}' for order in orders)}."


def as_date(name: str, value: Any) -> np.datetime64:
    """A date that the user gave as an argument. There is no default, least of all today."""
    if value is None:
        raise DataError(
            f"Ages from dates need {name}=, such as '2024-03-31': the date to which the records are complete."
        )
    word = spell(value)
    readings = read_dates([word], numbers=len(word) == 8 and word.isdigit())
    orders = likely_orders([word], readings)
    if np.isnat(readings[orders[0]][0]) or not agree(readings, orders).all():
        raise DataError(f"{name}= must be a date with the year first, such as '2024-03-31', not {value!r}.")
    return readings[orders[0]][0]


def calendar_unit(time_unit: str | None) -> str:
    """The unit in which to count the time between dates."""
    unit = standard_unit(time_unit) if isinstance(time_unit, str) else None
    if unit is None or unit not in _DAYS:
        instead = "" if time_unit is None else f", not {time_unit!r}"
        raise DataError(f"Ages from dates or durations need time_unit=, one of {listed(_DAYS, 'or')}{instead}.")
    return unit


def in_unit(durations: Any, time_unit: str | None) -> np.ndarray:
    """Durations as numbers. A year is 365.25 days, and a month a twelfth of that."""
    return np.asarray(durations / np.timedelta64(round(_DAYS[calendar_unit(time_unit)] * 86400), "s"), dtype=float)


def elapsed(start: Any, end: Any, time_unit: str | None) -> np.ndarray:
    """The time from some dates to others, with NaN where either is NaT."""
    return in_unit(np.asarray(end, "datetime64[us]") - np.asarray(start, "datetime64[us]"), time_unit)


def typed_dates(cells: pd.Series) -> np.ndarray | None:
    """A column that pandas already holds as dates, in UTC if it has a time zone; else None."""
    if isinstance(cells.dtype, pd.PeriodDtype):
        cells = cells.dt.start_time
    if cells.dtype.kind != "M":
        return None
    return pd.to_datetime(cells, utc=True).dt.tz_localize(None).to_numpy("datetime64[us]")


def _parse(word: str, numbers: bool) -> dict[str, datetime.datetime]:
    if len(word) > 60:
        return {}
    text = "".join(c for c in unicodedata.normalize("NFKD", word) if not unicodedata.combining(c)).casefold()
    if re.fullmatch(r"\d+([.,]\d+)?", text) and not re.fullmatch(r"\d\d\.(19|20)\d\d", text):
        if not numbers:
            return {}
        if _SERIALS[0] <= (serial := float(text.replace(",", "."))) < _SERIALS[1]:
            return dict.fromkeys(ORDERS, _SERIAL_ORIGIN + datetime.timedelta(seconds=round(serial * 86400)))
        if not re.fullmatch(r"(19|20)\d{6}", text):
            return {}
        text = f"{text[:4]}-{text[4:6]}-{text[6:]}"
    clock = _CLOCK.search(text)
    since_midnight = _time_of_day(*clock.groups()) if clock else datetime.timedelta()
    if since_midnight is None:
        return {}
    dates = {}
    for order, (year, month, day) in _fields(_WEEKDAY.sub("", text[: clock.start()] if clock else text)).items():
        if len(year) in (2, 4) and len(day) <= 2:
            century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
            try:
                dates[order] = datetime.datetime(century + int(year), int(month), int(day)) + since_midnight
            except (ValueError, OverflowError):
                continue
    return dates


def _time_of_day(*parts: str) -> datetime.timedelta | None:
    hour, minute, second, half, sign, zone_hours, zone_minutes = parts
    seconds = float((second or "0").replace(",", "."))
    if int(hour) > (12 if half else 24) or int(minute) > 59 or seconds >= 61:
        return None
    hours = int(hour) % 12 + 12 * (half == "p") if half else int(hour)
    ahead = (-1 if sign == "-" else 1) * (60 * int(zone_hours or 0) + int(zone_minutes or 0))
    return datetime.timedelta(hours=hours, minutes=int(minute) - ahead, seconds=seconds)


def _fields(text: str) -> dict[str, tuple[str, str, str]]:
    """Year, month and day under each order."""
    text = re.sub(r"(?<=\d)(st|nd|rd|th)\b| of | de |[\u5e74\u6708\u65e5]", " ", text)
    if not re.fullmatch(r"[a-z0-9 ,./'-]+", text):
        return {}
    digits, names = re.findall(r"\d+", text), re.findall(r"[a-z]+", text)
    if len(names) == 1 and len(digits) in (1, 2):
        months = [
            str(number)
            for number, spellings in enumerate(_MONTH_NAMES, 1)
            if len(names[0]) >= 3 and any(name.startswith(names[0]) for name in spellings.split())
        ]
        if len(months) != 1:
            return {}
        day, year = ("1", *digits)[-2:]
        return dict.fromkeys(ORDERS, (day, months[0], year) if len(day) == 4 else (year, months[0], day))
    if names or len(digits) not in (2, 3):
        return {}
    if len(digits[0]) == 4:
        return dict.fromkeys(ORDERS, (digits[0], digits[1], digits[2] if len(digits) == 3 else "1"))
    if len(digits) == 2:
        return dict.fromkeys(ORDERS, (digits[1], digits[0], "1")) if len(digits[1]) == 4 else {}
    first, second, third = digits
    return {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
