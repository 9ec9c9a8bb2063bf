"""Builds the feeds that the settings and the region ask for."""

import threading
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta
from pathlib import Path

import httpx
from pydantic import SecretStr

from streamer.earth.grid import Bounds
from streamer.errors import InputError
from streamer.imagers import ABI, AHI
from streamer.sources.added import AddedFeed
from streamer.sources.atms import Atms
from streamer.sources.coverage import feeds_for
from streamer.sources.daylight import BandChoice
from streamer.sources.disks import DISKS
from streamer.sources.eumetsat import DataStore, Token
from streamer.sources.feed import Dormant, Fault, Feed, FeedError, Offer
from streamer.sources.folder import Folder
from streamer.sources.gfs import Gfs
from streamer.sources.noaa import Gmgsi, Goes, Himawari
from streamer.sources.oisst import Oisst
from streamer.sources.pps import Pps
from streamer.sources.s3 import Bucket
from streamer.sources.settings import NOAA_URL, FeedName, SourcesSettings
from streamer.sources.web import ATTEMPTS, Web
from streamer.sources.wis2 import Sounders, Synop

# The first release's defaults, which any mirror of NOAA's buckets was made to hold.
_MIRRORED = ("himawari", "atms", "gfs", "oisst")
_ATMS_ON_WIS2 = {"n20": "noaa-20", "n21": "noaa-21", "snpp": "snpp"}


@contextmanager
def open_feeds(
    settings: SourcesSettings,
    stop: threading.Event,
    sent: Callable[[str], bool],
    longest_age: timedelta | None = None,
    region: Bounds | None = None,
    attempts: int = ATTEMPTS,
    margin: float = 0,
) -> Iterator[list[Feed]]:
    """Nothing is asked of any server until a feed is listed. With no `region`, all is fetched.

    The region's feeds fetch its `margin` too, in degrees. No feed is added for the margin's sake.
    """
    with ExitStack() as connections:
        names = feeds_for(settings, region)
        builder = Builder(
            settings, names, region and region.widened(margin), connections, stop, attempts
        )
        feeds = [feed for name in names for feed in builder.build(name)]
        yield [*feeds, *builder.added(), *folders(settings, sent, longest_age)]


def folders(
    settings: SourcesSettings, sent: Callable[[str], bool], longest_age: timedelta | None = None
) -> list[Folder]:
    feeds = []
    for kind, paths, minutes in (
        ("folder", settings.folders, settings.folder_late_minutes),
        ("gauges", settings.gauges.folders, settings.gauges.late_minutes),
    ):
        for number, path in enumerate(paths, 1):
            name, late = kind if number == 1 else f"{kind}_{number}", timedelta(minutes=minutes)
            feeds.append(Folder(name, path, settings.settle_seconds, late, sent, longest_age))
    return feeds


def pps_sensors(settings: SourcesSettings, names: Collection[str]) -> list[str]:
    """Without those that a prompter feed brings."""
    prompter = {"ATMS": "atms", "MHS": "wis2"}
    return [each for each in dict.fromkeys(settings.pps.sensors) if prompter.get(each) not in names]


def wis2_sounders(settings: SourcesSettings, names: Collection[str]) -> list[str]:
    """Without those that a prompter feed brings."""
    satellites = settings.atms.satellites if "atms" in names else ()
    brought = tuple(f"/{_ATMS_ON_WIS2[each]}/atms" for each in satellites)
    return [each for each in dict.fromkeys(settings.wis2.sounders) if not each.endswith(brought)]


class Builder:
    """Each of the `names` gives one feed, or one for each satellite. `connections` closes them."""

    def __init__(
        self,
        settings: SourcesSettings,
        names: Collection[FeedName],
        region: Bounds | None,
        connections: ExitStack,
        stop: threading.Event,
        attempts: int,
    ) -> None:
        self._settings, self._names = settings, names
        self._region = region if settings.crop else None
        self._connections, self._stop, self._attempts = connections, stop, attempts

    def build(self, name: FeedName) -> list[Feed]:
        """Raises InputError if the feed lacks a setting."""
        settings = self._settings
        match name:
            case "incoming":  # it is read from the bus
                return []
            case "pps":
                return self._pps()
            case "meteosat" | "meteosat_iodc" | "mtg":
                return [self._data_store(name)]
        own_address = settings.wis2.url if name in ("wis2", "synop") else None
        feeds = self._from_buckets(name, own_address or settings.noaa_url)
        mirrored = settings.noaa_url != NOAA_URL and not own_address
        if mirrored and settings.feeds is None and name not in _MIRRORED:
            excused = name == "wis2" or "himawari" in self._names
            return [_IfMirrored(feed, excused) for feed in feeds]
        return feeds

    def added(self) -> list[Feed]:
        """The feeds of plug-ins."""
        wanted = self._settings.plugins.items()
        return [AddedFeed(name, options, self._connect(), self._region) for name, options in wanted]

    def _connect(self, login: tuple[str, str] | httpx.Auth | None = None) -> Web:
        web = Web(self._settings, self._stop, login, attempts=self._attempts)
        return self._connections.enter_context(closing(web))

    def _from_buckets(self, name: FeedName, address: str) -> list[Feed]:
        settings, region, web = self._settings, self._region, self._connect()
        wis2, poll = settings.wis2, settings.poll_seconds

        def bucket(called: str) -> Bucket:
            return Bucket(web, address, called)

        match name:
            case "himawari":
                bands = BandChoice(AHI, settings.himawari.bands, DISKS[name], region)
                return [Himawari(list(map(bucket, settings.himawari.buckets)), bands, region)]
            case "goes_east" | "goes_west":
                goes = settings.goes
                called = goes.east_bucket if name == "goes_east" else goes.west_bucket
                return [
                    Goes(name, bucket(called), BandChoice(ABI, goes.bands, DISKS[name], region))
                ]
            case "gmgsi":
                return [Gmgsi(bucket(settings.gmgsi.bucket))]
            case "atms":
                satellites = dict.fromkeys(settings.atms.satellites)
                return [Atms(s, bucket(f"noaa-nesdis-{s}-pds"), region) for s in satellites]
            case "wis2":
                sounders = wis2_sounders(settings, self._names)
                return [Sounders(bucket(wis2.bucket), sounders, poll)] if sounders else []
            case "synop" if not wis2.synop_centres:
                cause = 'the feed synop needs the centres to take gauges from, as in ["br-inmet"].'
                raise InputError("sources.wis2.synop_centres", cause)
            case "synop":
                return [Synop(bucket(wis2.bucket), wis2.synop_centres, poll)]
            case "oisst":
                return [Oisst(bucket(settings.oisst.bucket))]
            case "gfs":
                from streamer.readers.grib import GFS_FIELDS

                return [Gfs(bucket(settings.gfs.bucket), settings.gfs, GFS_FIELDS)]
        raise ValueError(f"the feed {name} has no bucket")

    def _pps(self) -> list[Feed]:
        settings, active = self._settings, set[str]()
        need = "the feed pps needs the e-mail address that you registered with NASA PPS"
        email = _required(settings.pps.email, "sources.pps.email", need).lower()
        web = self._connect((email, email))
        return [
            Pps(web, settings.pps.url, sensor, settings.poll_seconds, active)
            for sensor in pps_sensors(settings, self._names)
        ]

    def _data_store(self, name: str) -> Feed:
        own = self._settings.eumetsat
        need = f"the feed {name} needs your consumer key and secret, from api.eumetsat.int/api-key"
        key = _required(own.key, "sources.eumetsat.key", need)
        secret = _required(own.secret, "sources.eumetsat.secret", need)
        web = self._connect(Token(own.url, key, secret))
        return DataStore(name, web, own, self._region)


def _required(secret: SecretStr | None, key: str, need: str) -> str:
    if not (value := secret.get_secret_value().strip() if secret else ""):
        variable = f"AMAGUMO_{key.upper().replace('.', '__')}"
        raise InputError(key, f"{need}. Put it in the settings file, or in {variable}.")
    return value


class _IfMirrored:
    """A feed that the user did not ask for does not fail because their mirror lacks its bucket."""

    def __init__(self, feed: Feed, excused: bool) -> None:
        self._feed, self._excused = feed, excused
        self.name, self.usual_age, self.allowed_age = feed.name, feed.usual_age, feed.allowed_age

    def offers(self, start: datetime, end: datetime) -> list[Offer]:
        try:
            return self._feed.offers(start, end)
        except FeedError as error:
            if error.fault not in (Fault.MISSING, Fault.FORBIDDEN, Fault.NO_HOST):
                raise
            text = f"sources.noaa_url has no bucket for it ({error})"
            raise Dormant(text, excused=self._excused) from None

    def fetch(self, offer: Offer, folder: Path) -> Path:
        return self._feed.fetch(offer, folder)
