"""The archive consumer: every whole map on a product topic becomes files.

A revision brings only the tiles that changed, and takes the rest from the map's last netCDF file.
Holding those in memory instead would cost a gigabyte for global rain.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path

from prometheus_client import Counter

from consumers.maps import catalogue, cf, netcdf
from consumers.maps.assembler import HeldTiles, Revisions, TiledMap
from consumers.maps.product import ProductMap, is_of_frames, is_reprocessed
from consumers.products import rri_files, store, succession
from consumers.products.settings import ProductsSettings
from consumers.runtime import Effect, Site
from streamer.atomic import locked
from streamer.bus.messages import Message
from streamer.bus.messages.products import ProductComplete
from streamer.errors import InputError

_LINK = ".link"  # not .nc, which users search the output for
_OWN = ".own"  # a map as its service last sent it, where the archive keeps another
_REMEMBERED = 200  # files
_WRITTEN = Counter(
    "amagumo_archive_maps", "Maps and revisions written to the archive", ["product", "format"]
)


@dataclass(frozen=True)
class ArchiveState:
    arriving: HeldTiles


def _identity(path: Path) -> tuple[int, ...] | None:
    """What any rewriting of the file changes, and its links share."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_ino, found.st_size, found.st_mtime_ns


class ArchiveConsumer:
    def __init__(self, settings: ProductsSettings, site: Site) -> None:
        self._settings, self._site = settings, site
        self._revisions = Revisions()
        # A second name for each file that can still be revised, in case a user moves the first.
        self._links = site.state / "revisable"
        # The files last written, without their values. Reading one back costs as much as writing.
        self._written: dict[tuple[int, ...], ProductMap] = {}
        # The last whole revisions that wait to be written. A backlog has many of each total.
        self._whole_totals: dict[Path, ProductComplete] = {}

    def handle(self, message: Message) -> Iterator[Effect]:
        if tiled := self._revisions.add(message):
            path = catalogue.map_path(self._site.output, tiled.header)
            if tiled.header.family == "totals" and not tiled.lacking:
                self._whole_totals[path] = tiled.header
            key = f"{path.name}, revision {tiled.header.revision}"
            yield Effect(key, partial(self._write, path, tiled))
            rri = self._settings.rri
            if rri.region and tiled.header.product.removesuffix("_nowcast") == rri.product:
                yield Effect("RRI's rain", partial(rri_files.refresh, self._site.output, rri))

    def _write(self, path: Path, tiled: TiledMap) -> None:
        if (last := self._whole_totals.get(path)) is tiled.header:
            del self._whole_totals[path]
        elif last and succession.is_passed_over(tiled.header, last):
            return
        # `amagumo reprocess` may be writing here too.
        with locked(catalogue.product_folder(self._site.output, tiled.header.product)):
            self._write_alone(path, tiled)

    def _write_alone(self, path: Path, tiled: TiledMap) -> None:
        header = tiled.header
        link, own = (self._links / f"{path.stem}{suffix}" for suffix in (_LINK, _OWN))
        held = {copy: each for copy in (own, path, link) if (each := self._header(copy))}
        stored = held.get(path)
        if stored and is_reprocessed(stored) and header.revision <= stored.revision:
            return
        if stored and header.final:  # a crash may have left the other formats unwritten
            self._store(netcdf.read(path), but="netcdf")
            return
        outdated = stored is not None and succession.is_outdated(header, stored)
        whole = self._whole(tiled, held)
        if whole is None:
            if outdated:
                return
            cause = "the revision before this one is gone, so it cannot be brought up to date."
            raise InputError(path, cause)
        if self._settings.first_issues and header.revision == 0 and not held:
            first = catalogue.map_path(self._site.output / catalogue.FIRST_ISSUES, whole)
            if not first.exists():
                netcdf.write(first, whole)
        successor = None if outdated else whole
        if successor and stored:
            successor = succession.successor(whole, stored, path, diverged=own in held)
        if successor is not whole:
            netcdf.write(own, whole)
        if successor:
            self._store(successor)
            self._prune(header, successor)
            if not header.final:
                self._link(path, link, header)
        if successor is whole:
            own.unlink(missing_ok=True)

    def _header(self, path: Path) -> ProductMap | None:
        if (identity := _identity(path)) is None:
            return None
        if known := self._written.get(identity):
            return known
        return netcdf.read(path, ()) if netcdf.is_ours(path) else None

    def _revision(self, path: Path) -> int | None:
        known = self._written.get(_identity(path) or ())
        return known.revision if known else netcdf.stored_revision(path)

    def _remember(self, path: Path, whole: ProductMap) -> None:
        if (identity := _identity(path)) and whole.issued:
            issued = whole.issued.replace(microsecond=0)  # as the file states it
            self._written[identity] = replace(whole, fields={}, issued=issued)
            if len(self._written) > _REMEMBERED:
                del self._written[next(iter(self._written))]

    def _whole(self, tiled: TiledMap, held: dict[Path, ProductMap]) -> ProductMap | None:
        """None if it lacks tiles that no copy holds."""
        if lacking := tiled.lacking:
            usable = range(max(lacking), tiled.header.revision + 1)
            base = next((copy for copy in held if held[copy].revision in usable), None)
            if base is None:
                return None
            whole = tiled.laid_over(netcdf.read(base))
        else:
            whole = tiled.unpack()
        return cf.as_simulated(whole) if self._site.simulated else whole

    def _roots(self) -> dict[str, Path]:
        return store.roots(self._site.output, self._settings.formats)

    def _store(self, whole: ProductMap, but: str = "") -> None:
        version = self._settings.gsmap_version
        for form, root in self._roots().items():
            if form != but and store.write(form, root, whole, version, self._revision):
                _WRITTEN.labels(whole.product, form).inc()
                if form == "netcdf":
                    self._remember(catalogue.map_path(root, whole), whole)

    def _prune(self, header: ProductComplete, whole: ProductMap) -> None:
        settings, output = self._settings, self._site.output
        days = settings.keep_totals_days if header.family == "totals" else settings.keep_days
        if is_of_frames(header.product):  # once an hour, since listing its many files is slow
            days = None if header.start.minute else settings.keep_now_days or days
        if days:
            starts = (entry.start for entry in catalogue.entries(output, whole.product))
            before = succession.credible_start(whole, starts) - timedelta(days=days)
            for form, root in (*self._roots().items(), ("netcdf", output / catalogue.FIRST_ISSUES)):
                store.prune(form, root, whole, before)

    def _link(self, path: Path, link: Path, header: ProductComplete) -> None:
        self._links.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        with suppress(OSError):  # another file system, or one without hard links
            link.hardlink_to(path)
        final = header.start - header.keep - (header.end - header.start)
        for other in self._links.glob(f"{header.product}.[0-9]*"):
            entry = catalogue.Entry.of(other.with_suffix(".nc"))
            if entry and entry.start < final:
                other.unlink(missing_ok=True)

    def snapshot(self) -> ArchiveState:
        return ArchiveState(self._revisions.snapshot())

    def restore(self, state: ArchiveState) -> None:
        self._revisions = Revisions(state.arriving)
