"""Compares the numbers on the page with those of the files that a run wrote.

Alerts and the ensemble's members are read from their topics. Nothing here asks the dashboard.
"""

import math
import re
from datetime import UTC
from functools import cache, cached_property

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from streamer.bus.messages.floods import DURATIONS, SEVERITIES
from streamer.bus.messages.outlooks import QUANTILES
from streamer.bus.transport import history
from tests.support.product_maps import HOUR

_ROWS = "rows => rows.map(row => [...row.children].map(cell => cell.textContent))"
_LIST = """rows => rows.map(row => [".name", ".level", ".odds", ".figures"]
    .map(part => row.querySelector(part)?.innerText ?? ""))"""


def numbers(text):
    return [float(each) for each in re.findall(r"\d+(?:\.\d+)?", text)]


def about(*values, within=0.056):
    """As rounded to one decimal. What is missing must not be written as a number."""
    return pytest.approx([value for value in values if not pd.isna(value)], abs=within)


def when(time):
    return f"{time.day} {time:%b %H:%M}"


def settle(page):
    page.wait_for_selector("body[aria-busy=false]", state="attached")


def facts(page, section):
    return dict(page.eval_on_selector_all(f"{section} dl div", _ROWS))


def _table(path):
    table = pd.read_csv(path, parse_dates=["time"])
    return table.assign(basin=table.basin.str.replace("^'(?==)", "", regex=True))


class Files:
    def __init__(self, output, bus, product="rain"):
        self.output, self.product = output, product
        self.rain, self._chances = (
            _table(output / "basins" / n) for n in ("rain.csv", "outlook.csv")
        )
        self.hours, self.total = cache(self.hours), cache(self.total)
        self.alerts = list(history(bus, "alerts"))
        self.outlooks = list(history(bus, "outlooks"))

    def maps(self, product, first=0):
        return [xr.load_dataset(p) for p in sorted((self.output / product).rglob("*.nc"))[first:]]

    @cached_property
    def timeline(self):
        """The hours, then the frames after them, then the newest forecast: (map, file) each."""
        steps, name = [], self.product
        for file in [
            *self.maps(name),
            *self.maps(f"{name}_now"),
            *self.maps(f"{name}_nowcast", -1),
        ]:
            for step in (file.isel(time=n) for n in range(file.sizes["time"])):
                if not steps or step.time_bnds[1] > steps[-1].time_bnds[1]:
                    steps.append(step)
        return steps

    def hours(self, basin):
        return self.rain[self.rain.basin == basin].set_index("time")

    def total(self, basin, start, length):
        """The sum of the hours that are known, and how many are not."""
        hours = self.hours(basin)
        if not pd.isna(whole := hours.loc[start, f"rain_{length}h_mm"]):
            return whole, 0
        within = hours.loc[start - (length - 1) * HOUR : start]
        known = within.rain_1h_mm.fillna(within.rain_mm * within.coverage).sum(min_count=1)
        return known, length - within.rain_1h_mm.count()

    def standing(self, basin, moment):
        """The messages of its alert or watch so far, if one is in force."""
        told = [a for a in self.alerts if a.basin == basin and a.event != "no_data"]
        told = [a for a in told if moment is None or a.as_of <= moment]
        return [a for a in told if a.incident == told[-1].incident and not told[-1].closes]

    def chances(self, basin, time):
        """In percent, (hours ahead, severity). A row that is left out is under 1%."""
        rows = self._chances[(self._chances.basin == basin) & (self._chances.time == time)]
        found = rows.set_index("hours_ahead")[list(SEVERITIES)].astype(float)
        return 100 * found.reindex(range(7), fill_value=0).to_numpy()

    def outlook(self, basin, time):
        found = (o for o in self.outlooks if o.time == time and basin in o.names)
        return next(((o, o.names.index(basin)) for o in found), (None, None))


def main_of(step):
    return step[next(name for name in step.data_vars if name.startswith("precipitation"))]


def period_of(step):
    return [pd.Timestamp(edge, tz=UTC) for edge in step.time_bnds.values]


def audit(page, files, index, basin, cell):
    """The page is at this step of the rain's timeline, with this basin and cell chosen."""
    settle(page)
    steps = files.timeline
    step, newest = steps[index], files.rain.time.max()
    start, end = period_of(step)
    is_forecast = "forecast_reference_time" in step.coords
    present = max(n for n, each in enumerate(steps) if "forecast_reference_time" not in each.coords)
    moment = None if is_forecast or index == present else end
    assert page.get_attribute("#slider", "max") == str(len(steps) - 1)
    _caption(page, step, is_forecast)
    _cell(page, steps, step, *cell)
    _list(page, files, min(start, newest), moment)
    _basin(page, files, basin, min(start, newest), moment)


def _caption(page, step, is_forecast):
    (start, end), remarks = period_of(step), page.inner_text("#remarks")
    assert page.inner_text("#period") == f"{start.day} {start:%b %Y, %H:%M}–{end:%H:%M} UTC"
    assert f"issued {when(pd.Timestamp(step.date_issued))}" in remarks
    assert re.findall(r"revision (\d+)", remarks) == [str(step.revision)] * bool(step.revision)
    if is_forecast:
        base = pd.Timestamp(step.forecast_reference_time.values, tz=UTC)
        assert page.inner_text("#phase") == f"Forecast +{(end - base) / HOUR:g} h"
        assert f"up to {base:%H:%M}" in remarks
    peak, lat, lon = numbers(page.inner_text("#peak"))
    assert [peak] == about(float(main_of(step).max()))
    assert main_of(step).sel(lat=lat, lon=lon, method="nearest") == main_of(step).max()


def _cell(page, steps, step, lat, lon):
    def at(values):
        return float(values.sel(lat=lat, lon=lon, method="nearest"))

    value = at(main_of(step))
    assert numbers(page.inner_text("#cell h2 .name")) == about(value)
    assert numbers(page.text_content(".label.value")) == about(value)
    beside = facts(page, "#cell")
    others = [v for v in step.data_vars.values() if "lat" in v.dims and "lon" in v.dims]
    assert len(beside) == len(others) - 1
    for variable in (v for v in others if v.name != main_of(step).name):
        text = beside[variable.long_name[0].upper() + variable.long_name[1:]]
        if "flag_meanings" not in variable.attrs:
            assert numbers(text) == about(at(variable)), variable.name
    table = page.eval_on_selector_all("#cell tr:has(td)", _ROWS)[::-1]
    assert [row[0] for row in table] == [when(period_of(each)[0]) for each in steps]
    assert [numbers(row[1]) for row in table] == [about(at(main_of(each))) for each in steps]


def _duration(told):
    return told[-1].hours if told and told[-1].hours in DURATIONS else 24


def _list(page, files, start, moment):
    rows = page.eval_on_selector_all("#rows button", _LIST)
    assert sorted(row[0] for row in rows) == sorted(files.rain.basin.unique())
    assert page.inner_text("#about") == f"Totals up to {when(start + HOUR)}"
    order = []
    for name, state, odds, figures in rows:
        told = files.standing(name, moment)
        event, severity = (told[-1].event, told[-1].severity) if told else ("", "")
        is_blind = pd.isna(files.hours(name).rain_mm[start])
        expected = {"rain": severity, "watch": f"{severity} watch", "": "no alert" * (not is_blind)}
        assert (
            state.lower().startswith(expected[event]) and ("no data" in state.lower()) == is_blind
        )

        total, lacking = files.total(name, start, _duration(told))
        assert numbers(figures) == (about() if pd.isna(total) else about(total, _duration(told)))
        assert ("≥" in figures) == (lacking > 0 and not pd.isna(total)), name

        level = SEVERITIES.index(severity) + (event == "rain") if told else 0
        lead = told[-1].chance_hours if event == "watch" else 6
        chance = files.chances(name, start + HOUR)[lead, level] if level < 3 else math.nan
        if chance >= 10 or event == "watch":
            assert numbers(odds) == about(chance, lead, within=0.56)
            assert SEVERITIES[level] in odds
        else:
            assert not odds
        order += [(level, total)] * (event == "rain")
    assert order == sorted(order, reverse=True)
    assert numbers(page.inner_text("#tally"))[:2] == [len(order), len(rows)]


def _basin(page, files, name, start, moment):
    told, hours = files.standing(name, moment), files.hours(name)
    row, length, (outlook, n) = hours.loc[start], _duration(told), files.outlook(name, start + HOUR)
    assert page.inner_text("#basin h2 .name") == name
    if not (told and told[-1].event == "rain"):  # with a chance, it opens on the likeliest total
        length = int(page.get_attribute("#basin [aria-pressed=true]", "data-duration"))
    if told:
        kinds = [(alert.event, alert.severity) for alert in told]
        first = max(k for k in range(len(told)) if k == 0 or kinds[k] != kinds[k - 1])
        assert f"since {when(told[first].as_of)}" in page.inner_text("#basin h2 > small")
    else:
        assert "since" not in page.inner_text("#basin h2 > small")
    if told and told[-1].event == "rain":
        limit = f"{told[-1].severity.capitalize()} {told[-1].threshold_mm:g}"
        assert limit in page.locator("#basin .limit").all_text_contents()
    caption = page.inner_text("#basin .hour")
    assert caption.startswith(f"{start.day} {start:%b %Y, %H:%M}")
    assert re.findall(r"revision (\d+)", caption) == [str(row.revision)] * bool(row.revision)
    assert ("provisional" in caption) == row.provisional

    total, lacking = files.total(name, start, length)
    error = outlook.totals_error[DURATIONS.index(length), n] if outlook and not lacking else None
    expected = {
        f"{length}-hour total": about(total, error),
        "This hour": about(row.rain_mm, row.error_mm),
        f"Next {row.nowcast_hours:g} h": about(row.nowcast_mm),
        "Hours lacking": about(lacking, length) if lacking else [],
        "Wetness": about(row.wetness_mm),
        "Last overpass": about(row.overpass_age_hours),
        "Area with data": about(100 * row.coverage, within=0.5) if 0 < row.coverage < 0.995 else [],
    }
    shown = {term: numbers(text) for term, text in facts(page, "#basin").items()}
    assert dict.fromkeys(expected, []) | shown == expected  # noqa: RUF024

    table = page.eval_on_selector_all("#basin .series tr:has(td)", _ROWS)[::-1]
    past = [
        (when(t), about(mm), about(files.total(name, t, length)[0]))
        for t, mm in hours.rain_mm.items()
    ]
    ahead = _ahead(outlook, n, hours, length) if outlook else []
    assert [(time, numbers(mm), numbers(sum_)) for time, mm, sum_ in table] == past + ahead
    if outlook:
        cells = page.locator("#basin .chances td").all_inner_texts()
        chances = files.chances(name, start + HOUR)[[0, 1, 3, 6]].T.ravel()
        assert numbers(" ".join(cells)) == about(*chances, within=1)
        assert page.locator("#basin .chart .fan").count() == 2


def _ahead(outlook, basin, hours, length):
    """For each hour ahead: the median, 5% and 95% of its rain, and of the running total."""
    times = pd.date_range(outlook.time - 6 * HOUR, periods=12, freq="h")
    members = pd.DataFrame(outlook.members[..., basin].T, times).fillna(0)
    earlier = hours.rain_mm[hours.index < times[0]]
    rows = []
    for n, time in list(enumerate(times))[6:]:
        first = time - (length - 1) * HOUR
        totals = members[first:time].sum() + earlier[first:].sum()
        hourly = outlook.quantiles[[QUANTILES.index(q) for q in (0.5, 0.05, 0.95)], n, basin]
        fan = about(*np.quantile(totals, (0.5, 0.05, 0.95)), within=0.08)
        rows.append((when(time), about(*hourly), fan))
    return rows
