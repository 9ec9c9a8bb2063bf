"""What must hold of an output folder whatever has befallen it, judged from its files alone."""

import csv
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np

from consumers.maps import catalogue, netcdf
from streamer.bus.messages.products import ProductTile
from streamer.clock import EPOCH

HOUR = timedelta(hours=1)
HEAVIEST_HOUR_MM = 305  # the world record


@dataclass(frozen=True)
class Worth:
    """How much a map knows."""

    revision: int
    degraded: frozenset
    cells: dict  # counts that may only rise

    @classmethod
    def of(cls, path):
        whole = netcdf.read(path)
        main = next(iter(whole.fields.values()))
        cells = {"with a value": np.isfinite(main).sum()}
        if "hours_held" in whole.fields:
            cells["hours held"] = whole.fields["hours_held"].sum()
            assert not (main > HEAVIEST_HOUR_MM * whole.fields["hours_held"]).any(), path
        if "quality_flag" in whole.fields and whole.product.startswith("rain"):
            bits = {name: bit for bit, name in whole.variables["quality_flag"].flags.items()}
            flags = whole.fields["quality_flag"]
            cells["seen by an imager"] = (flags & bits["no_infrared"] == 0).sum()
            cells["seen by an overpass"] = (flags & bits["overpass"] != 0).sum()
        return cls(whole.revision, frozenset(whole.degraded), cells)


class Audit:
    def __init__(self, output):
        self.output, self.alerts, self.replaced = output, {}, 0
        self.frames = {}  # the mm of each one's wettest cell, by its end
        self._maps, self._rain, self._outlooks, self._wettest = {}, {}, {}, 0
        self._foreseen = set()

    @property
    def maps(self):
        return len(self._maps)

    def no_product_is_worse(self):
        """Than at the last call."""
        paths = set(self.output.glob("[!.]*/**/*.nc"))
        assert not self._maps.keys() - paths, f"deleted: {sorted(self._maps.keys() - paths)}"
        for path in sorted(paths):
            stamp, before = self._maps.get(path, (None, None))
            if stamp != (changed := path.stat().st_mtime_ns):
                assert not (before and "rain_now" in path.parts), f"{path.name} was written again"
                now = Worth.of(path)
                self._maps[path] = changed, now
                if before and before != now:
                    self.replaced += 1
                    worse = [name for name, n in before.cells.items() if now.cells[name] < n]
                    assert not worse, f"{path.name} has fewer cells {worse}: {before}, {now}"
                    assert before.degraded or not now.degraded, f"{path.name}: {before}, {now}"
                    assert now.revision > before.revision, f"{path.name}: {before}, {now}"
        rain = self.rain()
        assert not (lost := self._rain.keys() - rain.keys()), f"rain.csv lost {sorted(lost)}"
        self._rain, outlooks = rain, self.outlooks()
        revised = [key for key, row in self._outlooks.items() if outlooks.get(key) != row]
        assert not revised, f"outlook.csv changed or lost {revised}"
        self._outlooks = outlooks

    def rain(self):
        """By basin and the hour's start, where rain.csv has a value."""
        path = self.output / "basins" / "rain.csv"
        rows = csv.DictReader(path.read_text().splitlines() if path.exists() else [])
        return {
            (row["basin"], datetime.fromisoformat(row["time"])): float(row["rain_mm"])
            for row in rows
            if row["rain_mm"]
        }

    def _total(self, alert, rain):
        """Its least and its most: they differ if it ends at a frame that rain.csv cannot tell."""
        last = alert.until.replace(minute=0, second=0)
        hours = [rain.get((alert.basin, last - back * HOUR)) for back in range(alert.hours + 1)]
        if last == alert.until and (hours[1] is not None or last not in self.frames):
            total = sum(filter(None, hours[1:]))
            return total, total
        newest = hours[0 if last < alert.until else 1]
        if newest is None:  # no basin gets more than the wettest cell of each frame
            first = last if last < alert.until else last - HOUR
            newest = sum(mm for end, mm in self.frames.items() if first < end <= alert.until)
        inner = sum(filter(None, hours[1:-1] if last < alert.until else hours[2:]))
        return inner, inner + newest + (hours[-1] or 0) * (last < alert.until)

    def published(self, message):
        """Call it for each record of a product topic as it is committed."""
        if getattr(message, "product", "") != "rain_now":
            return
        assert message.revision == 0
        if isinstance(message, ProductTile):
            wettest = np.nan_to_num(message.fields["precipitation_now"].unpack()).max()
            self._wettest = max(self._wettest, wettest)
        else:
            again = [end for end in self.frames if message.start < end <= message.end]
            assert not again, f"rain_now to {again[0]} is published twice"
            self.frames[message.end] = self._wettest * ((message.end - message.start) / HOUR)
            self._wettest = 0

    def expired(self, still_on_the_topic):
        """A frame that expired before the archive read it has left no trace, and may come again."""
        entries = catalogue.entries(self.output, "rain_now")
        known = [*still_on_the_topic, *(netcdf.read(entry.path, ()) for entry in entries[-1:])]
        newest = max((m.end for m in known if m.product == "rain_now"), default=EPOCH)
        self.frames = {end: mm for end, mm in self.frames.items() if end <= newest}

    def foreseen(self, outlook):
        """Call it for each record of the outlooks topic as it is committed."""
        keys = {(outlook.time, name) for name in outlook.names}
        assert not keys & self._foreseen, f"the outlook of {outlook.time} is sent twice"
        self._foreseen |= keys

    def outlooks(self):
        """The rows of outlook.csv, by basin, time and hours ahead."""
        path = self.output / "basins" / "outlook.csv"
        rows = list(csv.DictReader(path.read_text().splitlines() if path.exists() else []))
        found = {
            (row["basin"], datetime.fromisoformat(row["time"]), int(row["hours_ahead"])): row
            for row in rows
        }
        assert len(found) == len(rows), "outlook.csv has a row twice"
        return found

    def sent(self, alert):
        """Call it as the alert is committed, since rain.csv is revised later."""
        assert alert.identifier not in self.alerts, f"sent twice: {alert.identifier}"
        cited = {name for name, _ in alert.references} | {alert.incident} - {alert.identifier}
        assert cited <= self.alerts.keys(), f"{alert.identifier} cites what was never sent"
        before = self.in_force().get((alert.basin, alert.event))
        if alert.event == "rain":
            before = before or self.in_force().get((alert.basin, "watch"))
        assert (before and before.identifier) == (
            alert.references[-1][0] if alert.references else None
        ), f"{alert.identifier} ({alert.change}) does not follow the last message of its basin"
        self.alerts[alert.identifier] = alert
        # A basin that is no longer watched has its last numbers repeated.
        if alert.rain_mm is not None and alert.outline:
            least, most = self._total(alert, self.rain())
            said = f"{alert.identifier} ({alert.change}) says {alert.rain_mm} mm in {alert.hours} h"
            assert least - 0.06 < alert.rain_mm < most + 0.06, f"{said}, not {least} to {most}"
            if not (alert.closes or alert.held_by):
                assert alert.rain_mm >= alert.threshold_mm, f"{said}, under its threshold"
        if alert.event == "watch":
            assert (alert.basin, "rain") not in self.in_force(), "a watch under an alert"
            if alert.change in ("raised", "escalated"):
                chance = self.outlooks()[alert.basin, alert.as_of, alert.chance_hours]
                assert abs(float(chance[alert.severity]) - alert.chance) < 0.006

    def in_force(self):
        last = {}
        for alert in self.alerts.values():
            last[alert.basin, alert.event] = alert
            if alert.event == "rain":
                last.pop((alert.basin, "watch"), None)
        return {key: alert for key, alert in last.items() if not alert.closes}

    def heavy_rain_has_its_alert(self, thresholds, hour):
        """`thresholds` are each basin's mm in one hour."""
        rain, alerted = self.rain(), self.in_force()
        for basin, limit in thresholds.items():
            if rain.get((basin, hour), 0) > limit + 0.1:
                assert (basin, "rain") in alerted, f"{basin}: {rain[basin, hour]} mm, and no alert"

    def every_alert_has_its_file(self):
        files = {path.stem for path in self.output.glob("alerts/*.xml")}
        assert not self.alerts.keys() - files
