"""Writing maps into a folder in any format, and pruning them."""

import importlib.util
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path

from consumers.maps import catalogue, netcdf
from consumers.maps.product import ProductMap
from streamer.clock import DAY
from streamer.errors import InputError

_LIBRARIES = {"geotiff": "rasterio", "zarr": "zarr"}


def require_libraries(formats: Iterable[str]) -> None:
    for name in formats:
        if name in _LIBRARIES and importlib.util.find_spec(_LIBRARIES[name]) is None:
            raise InputError(name, f"this format needs an extra: pip install 'amagumo[{name}]'.")


def roots(output: Path, formats: Iterable[str]) -> dict[str, Path]:
    """The folder of each format of an output's archive."""
    return {"netcdf": output} | {form: output / form for form in formats if form != "netcdf"}


def write(
    form: str,
    root: Path,
    whole: ProductMap,
    gsmap_version: str,
    revision_of: Callable[[Path], int | None] = netcdf.stored_revision,
) -> bool:
    """Write a map under `root`. False if it has no place in that format, or is outdated."""
    if form == "netcdf":
        path = catalogue.map_path(root, whole)
        if (revision_of(path) or 0) > whole.revision:
            return False
        netcdf.write(path, whole)
    elif form == "gsmap":
        from consumers.products.formats import gsmap

        if gsmap.prefix(whole) is None:
            return False
        gsmap.write(root, whole, gsmap_version)
    elif form == "geotiff":
        from consumers.products.formats import geotiff

        geotiff.write(catalogue.map_path(root, whole, "tif"), whole)
    else:
        from consumers.products.formats import zarr_store

        zarr_store.write(_zarr_path(root, whole), whole)
    return True


def prune(form: str, root: Path, newest: ProductMap, before: datetime) -> None:
    """Delete the product's files of the days that had ended by `before`."""
    if form == "zarr":
        from consumers.products.formats import zarr_store

        zarr_store.prune(_zarr_path(root, newest), before)
        return
    period = newest.end - newest.start
    if form == "gsmap":
        from consumers.products.formats import gsmap

        stem, ending = gsmap.prefix(newest), r"(dat\.gz|ctl)"
        kinds = "daily/*/*" if period >= DAY else "[hrst]*/*/*/*"
        candidates = root.glob(f"{kinds}/{stem}.*") if stem else iter(())
    else:
        stem, ending = newest.product, "nc" if form == "netcdf" else "tif"
        candidates = catalogue.product_folder(root, stem).glob("*/*/*/*")
    span = timedelta(days=31 if period.days >= 28 else 1 + period.days)
    last_day = f"{before - span:%Y%m%d}"
    for path in sorted(candidates):
        dated = re.fullmatch(rf"{re.escape(stem or '')}\.(\d{{8}})\..+\.{ending}", path.name)
        if dated and dated[1] <= last_day and not _serves_later_days(path, before):
            _remove(path, root)


def _serves_later_days(path: Path, before: datetime) -> bool:
    """The control file of daily files is dated the 1st, and serves the whole month."""
    return path.name.endswith(".daily.ctl") and path.parent.name >= f"{before:%Y%m}"


def _zarr_path(root: Path, whole: ProductMap) -> Path:
    name = catalogue.product_folder(Path(), whole.product).as_posix().replace("/", ".")
    return root / f"{name}{catalogue.region_suffix(whole.region)}.zarr"


def _remove(path: Path, root: Path) -> None:
    path.unlink(missing_ok=True)
    with suppress(OSError):  # a folder that still holds something stays
        for folder in path.relative_to(root).parents[:-2]:
            (root / folder).rmdir()
