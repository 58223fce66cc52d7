"""The period that each layer of a stack stands for, from its time stamp or its bounds."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayeskrig._core.errors import InputError, warn_once
from bayeskrig._inputs.tables.times import as_dates, as_times
from bayeskrig._inputs.wording import counted

#: Each layer's start and end, as `as_times` counts them.
type Periods = tuple[np.ndarray, np.ndarray]

_DAY = pd.Timedelta(days=1)
_SECONDS = {"day": 86_400, "hour": 3600, "minute": 60, "second": 1, "hr": 3600, "min": 60, "sec": 1}
_COMMON_YEAR = [31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]
_LEAP_YEAR = [31, 29, *_COMMON_YEAR[2:]]
_MONTHS = {"noleap": _COMMON_YEAR, "365_day": _COMMON_YEAR, "360_day": [30] * 12}
_MONTHS |= {"all_leap": _LEAP_YEAR, "366_day": _LEAP_YEAR}


def decoded(values: np.ndarray, axis: xr.DataArray, name: str) -> list[Hashable]:
    """Times as dates, if the axis counts them "since" one or has a model's calendar."""
    units = str(axis.attrs.get("units", ""))
    if values.dtype.kind == "O" and hasattr(values[0], "calendar"):
        return [_date(at.year, at.month, at.day, at.hour * 3600 + at.minute * 60) for at in values]
    if values.dtype.kind not in "iuf" or " since " not in units:
        return list(values)
    calendar = str(axis.attrs.get("calendar", "standard")).lower()
    found = re.match(r"\s*([a-z]+?)s? since (\d+)-(\d+)-(\d+)(?:[ t](\d+):(\d+))?", units.lower())
    if found and found[1] in (*_SECONDS, "month", "year") and calendar != "julian":
        unit = found[1]
        year, month, day, hour, minute = (int(at or 0) for at in found.groups()[1:])
        if unit in ("month", "year"):
            whole, part = np.divmod(values * (12.0 if unit == "year" else 1.0) + month - 1, 1)
            years, months = np.divmod(whole.astype(int), 12)
            return list(map(_date, year + years, months + 1, (day + part * 29).astype(int)))
        seconds = (values.astype(float) * _SECONDS[unit]).round() + hour * 3600 + minute * 60
        if calendar in _MONTHS:
            firsts = np.cumsum([0, *_MONTHS[calendar]])
            days, seconds = np.divmod(seconds, 86_400)
            years, days = np.divmod(days.astype(int) + firsts[month - 1] + day - 1, firsts[-1])
            months = np.asarray(np.searchsorted(firsts, days, side="right"))
            return list(map(_date, year + years, months, days - firsts[months - 1] + 1, seconds))
        if year < 1583 and calendar != "proleptic_gregorian":  # the origin is a Julian date
            seconds += 86_400 * ((early := year - (month < 3)) // 100 - early // 400 - 2)
        origin = np.datetime64(f"{year:04}-{month:02}-{day:02}", "s")
        return list(origin + seconds.astype("timedelta64[s]"))
    raise InputError(
        f"The times of {name!r}, in {units!r} on the {calendar} calendar, cannot be read. Open it "
        "with xarray, and give its time dimension dates."
    )


def _date(year: int, month: int, day: int, seconds: float = 0) -> pd.Timestamp:
    first = pd.Timestamp(int(year), int(month), 1)
    return first + pd.Timedelta(days=min(day, first.days_in_month) - 1, seconds=seconds)


def between(lower: Sequence[Hashable], upper: Sequence[Hashable], name: str) -> Periods:
    """Periods with stated bounds. An upper bound may be the period's last day or second."""
    (starts, dated), (ends, _) = _numbers(lower, name), _numbers(upper, name)
    starts, ends = np.minimum(starts, ends), np.maximum(starts, ends)
    gaps = np.sort(starts)[1:] - np.sort(ends)[:-1]
    if dated and gaps.size and 0 < gaps.min() < 1.01 / 365:
        later = np.append(np.sort(starts), np.inf)[np.searchsorted(np.sort(starts), ends)]
        ends = np.where(later - ends < 1.01 / 365, later, ends + gaps.min() * (1 - 1e-6))
    return starts, ends


def periods_of(
    stamps: Sequence[Hashable], stamped: str | None, name: str, by_hand: bool = False
) -> Periods:
    """Stamps `by_hand`, the keys of a mapping, are starts unless they plainly are not."""
    if intervals := [at for at in stamps if isinstance(at, pd.Interval)]:
        return between([at.left for at in intervals], [at.right for at in intervals], name)
    times, dated = _numbers(stamps, name)
    if np.isnan(times).any():
        raise InputError(f"A layer of {name!r} has no time.")
    distinct, back = np.unique(times, return_inverse=True)
    if shared := len(times) - len(distinct):
        warn_once(
            f"repeats of {name}",
            f"{name!r} repeats an earlier layer's time in {counted(shared, 'layer')}. The last of "
            "each time is used. To choose otherwise, drop the others.",
        )
    if len(distinct) == 1:
        return times, times + 1e-9
    if not dated:
        edges = _edges(distinct, stamped or "start")
        return edges[:-1][back], edges[1:][back]
    dates = pd.DatetimeIndex(as_dates(pd.Series(list(stamps))).dt.tz_localize(None))
    starts, ends = _dated_periods(dates.unique().sort_values(), stamped, name, by_hand)
    return _numbers(starts, name)[0][back], _numbers(ends, name)[0][back]


def _numbers(stamps: Sequence[Hashable] | pd.Index, name: str) -> tuple[np.ndarray, bool]:
    times, dated = as_times(pd.Series(list(stamps), name=f"the times of {name}"))
    return times.to_numpy(), dated


def _edges(times: np.ndarray, stamped: str) -> np.ndarray:
    """The first and last layers last as long as their neighbours."""
    before, after = times[0] - (times[1] - times[0]), times[-1] + (times[-1] - times[-2])
    padded = np.concatenate([[before], times, [after]])
    if stamped == "middle":
        return padded[:-1] + np.diff(padded) / 2
    return padded[1:] if stamped == "start" else padded[:-1]


def _dated_periods(
    dates: pd.DatetimeIndex, stamped: str | None, name: str, by_hand: bool
) -> tuple[pd.Index, pd.Index]:
    days = dates.normalize()
    spacing = (dates[1:] - dates[:-1]).min()
    months = np.asarray(dates.year * 12 + dates.month - 1)
    step = int(np.diff(months).min()) if spacing >= 27 * _DAY else 0
    likeliest, sure = _stamping(days, step)
    if stamped is None and by_hand and not sure and likeliest != "end":
        stamped = "start"
    elif stamped is None:
        stamped = likeliest
        if not sure:
            warn_once(
                f"stamps of {name}",
                f"The {len(dates):,} layers of {name!r} are stamped {days[0]:%Y-%m-%d}, "
                f"{days[1]:%Y-%m-%d} and so on, which may be the start, the middle or the end of "
                f"each period. It is taken as the {stamped}. Say which with "
                f"bk.Raster(..., stamped={stamped!r}).",
            )
    day = np.asarray(days.day)
    if step and stamped == "start" and (day == 1).all():
        edges = _firsts(_edges(months, "start"))
        return edges[:-1], edges[1:]
    if step and stamped == "end" and ((day == 1) | (day >= 28)).all():
        return _firsts(months + (day > 1) - step), _firsts(months + (day > 1))
    if step and stamped == "middle":
        starts = np.round(months + (day - 0.5) / np.asarray(days.days_in_month) - step / 2)
        if step == 12 and days.month.isin([6, 7]).all():
            starts = months - months % 12
        return _firsts(starts), _firsts(starts + step)
    if spacing >= _DAY and stamped == "start":
        dates = days
    elif spacing > _DAY and stamped == "end" and (dates == days).all():
        dates = days + _DAY  # the stamp is the period's last day
    edges = pd.DatetimeIndex(_edges(dates.to_numpy().astype("datetime64[s]"), stamped))
    return edges[:-1], edges[1:]


def _stamping(days: pd.DatetimeIndex, step: int) -> tuple[str, bool]:
    """Where in their periods these days likeliest lie, and whether that is sure.

    `step` is the fewest months from one to the next, and 0 for shorter periods.
    """
    day, month = np.asarray(days.day), np.asarray(days.month)
    midyear = np.abs(np.asarray(days.day_of_year) - 182) <= 17
    if step >= 12 and midyear.all() and not ((month == 6) & (day == 30)).all():
        return ("middle", bool((day != 1).all())) if step == 12 else ("start", True)
    if step and (day >= 28).all():
        return "end", step in (1, 3, 6) or (step == 12 and not midyear.all())
    if step in (1, 3) and ((day >= 14) & (day <= 17)).all():
        return "middle", step == 1 or bool((month % 3 == 2).all())
    if len(days) > 2 and (np.isin(day, (10, 20)) | days.is_month_end).all() and not step:
        return "end", True  # ten-day periods
    # pandas stamps a week with the Sunday that ends it, and epidemiological weeks start on one.
    return "start", bool(step) or not (days.day_of_week == 6).all()


def _firsts(months: np.ndarray) -> pd.DatetimeIndex:
    """The first days of months counted from the year 0."""
    return pd.DatetimeIndex((months.astype(int) - 1970 * 12).astype("M8[M]").astype("M8[s]"))
