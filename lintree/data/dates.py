"""Dates as people type them. One spelling of day and month holds for a whole column."""

import datetime
import functools
import re
from collections.abc import Sequence

import numpy as np

from lintree.base.messages import option

_WEEK = re.compile(r"(?P<year>\d{4})[-/ ]?K?W ?(?P<week>\d\d?)(?:-?(?P<day>[1-7]))?", re.I)
_WEEK_FIRST = re.compile(r"[CK]?W(?:eek)? ?(?P<week>\d\d?)[-/ ,]+(?P<year>\d{4})(?P<day>)", re.I)
_QUARTER = re.compile(r"(?P<year>\d{4})[-/ ]?Q(?P<quarter>[1-4])", re.I)
_QUARTER_FIRST = re.compile(r"Q(?P<quarter>[1-4])[-/ ']*(?P<year>\d{4}|\d\d)", re.I)
_CLOCK = re.compile(r"(?:^|[T ,]+)(\d\d?:\d\d.*)$")
_WEEKDAY = re.compile(r"^(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]*\.?,? ", re.I)
_YEAR_FIRST = "%Y %m %d", "%Y%m%d", "%Y %m", "%Y %b %d", "%Y %b"
_NAMED = "%d %b %Y", "%b %d %Y", "%b %Y", "%d %b %y", "%b %d %y", "%b %y", "%d %b", "%b %d", "%b"
_DAY_FIRST, _MONTH_FIRST = ("%d %m %Y", "%d %m %y"), ("%m %d %Y", "%m %d %y")
_EPOCH, _SECOND = datetime.datetime(1970, 1, 1), datetime.timedelta(seconds=1)


class AmbiguousDatesError(ValueError):
    """Day first and month first both fit, and order or space the dates differently."""


def seconds(labels: Sequence[str], day_first: bool | None = None) -> np.ndarray | None:
    """Return the time of each label, or None unless all are dates of one spelling."""
    if not len(labels) or (labels[0].isdecimal() and len(labels[0]) != 8):
        return None
    parts = [_CLOCK.split(label.strip(), maxsplit=1) for label in labels]
    days = list(dict.fromkeys(part[0] for part in parts))
    try:
        clocks = np.array([_clock(part[1]) if len(part) > 1 else 0.0 for part in parts])
    except (ValueError, OverflowError):
        return None

    def reading(*formats: str) -> np.ndarray | None:
        for spelling in formats:
            try:
                known = {day: (_day(day, spelling) - _EPOCH) / _SECOND for day in days}
            except ValueError:
                continue
            return np.array([known[part[0]] for part in parts]) + clocks
        return None

    if (times := reading(*_YEAR_FIRST, *_NAMED, "%m %Y", "")) is not None:
        return times
    by_day, by_month = reading(*_DAY_FIRST), reading(*_MONTH_FIRST)
    if day_first is not None or by_day is None or by_month is None:
        first, second = (by_month, by_day) if day_first is False else (by_day, by_month)
        return second if first is None and day_first is None else first
    # Nobody writes the month first between full stops.
    if "." in days[0] or _alike(by_day, by_month):
        return by_day
    example = labels[int(np.argmax(by_day != by_month))]
    raise AmbiguousDatesError(
        f"dates such as {example} may have the day or the month first; say which with "
        + option("dates", "day-first")
        + " or "
        + option("dates", "month-first")
    )


def _day(text: str, spelling: str) -> datetime.datetime:
    if week := _WEEK.fullmatch(text) or _WEEK_FIRST.fullmatch(text):
        numbers = int(week["year"]), int(week["week"]), int(week["day"] or 1)
        return datetime.datetime.fromisocalendar(*numbers)
    if quarter := _QUARTER.fullmatch(text) or _QUARTER_FIRST.fullmatch(text):
        text = f"{quarter['year']} {3 * int(quarter['quarter']) - 2}"
        spelling = "%Y %m" if len(quarter["year"]) == 4 else "%y %m"
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", _WEEKDAY.sub("", text))
    words = re.findall(r"\d+|[^\W\d]+|[^-./,' ]", text)
    # A month's name may be whole or cut anywhere; without a year, take one with a 29 February.
    text = " ".join(_MONTHS.get(word.lower(), word) for word in words)
    if "%y" not in spelling.lower():
        text, spelling = f"{text} 2000", f"{spelling} %Y"
    if spelling == "%Y%m%d" and len(text) != 8:
        raise ValueError(text)
    moment = datetime.datetime.strptime(text, spelling)
    if "%d" not in spelling and "%b" not in spelling and not 1800 < moment.year < 2200:
        raise ValueError(text)  # a decimal number, such as 7.1234
    return moment


_NAMES = "january february march april may june july august september october november december"
_MONTHS = {name[:n]: name[:3] for name in _NAMES.split() for n in range(3, len(name) + 1)}


@functools.lru_cache(maxsize=2**17)
def _clock(text: str) -> float:
    """Return the seconds since midnight, in UTC if there is an offset."""
    from dateutil.parser import parse

    time = parse(text, default=_EPOCH, tzinfos=lambda _, offset: offset or 0)
    return (time.replace(tzinfo=None) - _EPOCH - (time.utcoffset() or 0 * _SECOND)) / _SECOND


def _alike(one: np.ndarray, other: np.ndarray) -> bool:
    """Tell whether two readings have the same order and, but for their unit, the same steps."""
    order = np.argsort(one, kind="stable")
    steps = np.diff(one[order]), np.diff(other[order])
    if not (moving := steps[0] > 0).any():
        return True
    ratios = steps[1][moving] / steps[0][moving]
    return bool(0 < ratios.max() < 1.25 * ratios.min())
