"""Simulated Meteosat files. The header layouts that satpy knows place each field."""

import struct
from datetime import UTC, datetime, timedelta

import netCDF4
import numpy as np

SLOT = datetime(2024, 7, 1, 12, tzinfo=UTC)
CHANNELS = [
    "VIS006",
    "VIS008",
    "IR_016",
    "IR_039",
    "WV_062",
    "WV_073",
    "IR_087",
    "IR_097",
    "IR_108",
    "IR_120",
    "IR_134",
]
SLOPES = (0.0205, 0.026, 0.022, 0.00366, 0.00832, 0.0386, 0.127, 0.104, 0.205, 0.222, 0.158, 0.03)
FCI_WAVENUMBERS = {"ir_38": 2645.0, "ir_105": 950.0, "ir_123": 815.0}


def _cds(time):
    since = time - datetime(1958, 1, 1, tzinfo=UTC)
    return since.days, since.seconds * 1000


def _fill(header, slot, longitude=0.0, rapid=False, old=False, spectral=False):
    """What a prologue and a native file's header share."""
    header["SatelliteStatus"]["SatelliteDefinition"] = 323, longitude, 1
    planned = header["ImageAcquisition"]["PlannedAcquisitionTime"]
    planned["TrueRepeatCycleStart"] = *_cds(slot + timedelta(seconds=9)), 0, 0
    planned["PlannedRepeatCycleEnd"] = *_cds(slot + timedelta(minutes=5 if rapid else 15)), 0, 0
    image = header["ImageDescription"]
    image["ProjectionDescription"] = 1, longitude
    image["ReferenceGridVIS_IR"] = 3712, 3712, 3.0004032, 3.0004032, 2
    image["Level15ImageProduction"] = 1, 1, [1 if spectral else 2] * 12
    header["RadiometricProcessing"]["Level15ImageCalibration"] = [(s, -51 * s) for s in SLOPES]
    header["GeometricProcessing"]["EarthModel"] = 1 if old else 2, 6378.169, 6356.5838, 6356.5838


def _summarise(trailer, slot, rapid):
    summary = trailer["ImageProductionStats"]["ActualScanningSummary"]
    summary[...] = not rapid, rapid, _cds(slot), _cds(slot + timedelta(minutes=4 if rapid else 12))


def _packed(counts):
    """From lines that run east."""
    bits = counts[:, ::-1, None].astype("u2") >> np.arange(9, -1, -1, dtype="u2") & 1
    return np.packbits(bits.astype("u1").reshape(len(counts), -1), axis=1)


def _line_times(slot, numbers):
    return [_cds(slot + timedelta(seconds=int(number) // 5)) for number in numbers]


def seviri_counts(kelvins):
    """Roughly, of IR_108."""
    return np.rint(51 + 9580 / np.expm1(1338 / np.asarray(kelvins)) / 0.205).astype("u2")


def write_native(folder, bands, slot=SLOT, *, south=1801, east=1801, hrv=False, **options):
    """`bands` holds counts by name, south and west first. The subset starts at `south`, `east`."""
    from satpy.readers.seviri_l1b_native_hdr import get_native_header, native_trailer

    lines, columns = next(iter(bands.values())).shape
    header, trailer = np.zeros((), get_native_header(True)), np.zeros((), native_trailer)
    _fill(header["15_DATA_HEADER"], slot, **options)
    _summarise(trailer["15TRAILER"], slot, options.get("rapid", False))
    header["15_MAIN_PRODUCT_HEADER"]["FormatName"] = "FormatName                  : ", "NATIVE"
    fine = 3 * columns // (2 if columns == 3712 else 1)
    selection = {
        "SelectedBandIDs": "".join("-X"[name in bands] for name in CHANNELS) + "-X"[hrv],
        "SouthLineSelectedRectangle": south,
        "NorthLineSelectedRectangle": south + lines - 1,
        "EastColumnSelectedRectangle": east,
        "WestColumnSelectedRectangle": east + columns - 1,
        "NumberLinesVISIR": lines,
        "NumberColumnsVISIR": columns,
        "NumberLinesHRV": 3 * lines,
        "NumberColumnsHRV": 3 * columns,
    }
    for name, value in selection.items():
        header["15_SECONDARY_PRODUCT_HEADER"][name] = f"{name:28}: ", f"{value:<49}\n"
    numbers, records = range(south, south + lines), []
    for channel, name in enumerate(CHANNELS, 1):
        if name in bands:
            sides = b"".join(
                struct.pack(">51xIBHI3B", number, channel, *time, 1, 1, 1)
                for number, time in zip(numbers, _line_times(slot, numbers), strict=True)
            )
            records += [np.frombuffer(sides, "u1").reshape(lines, -1), _packed(bands[name])]
    records += [np.full((lines, 3 * (65 + fine * 5 // 4)), 12, "u1")] * hrv
    end = slot + timedelta(minutes=12, seconds=43)
    path = folder / f"MSG3-SEVI-MSG15-0100-NA-{end:%Y%m%d%H%M%S}.000000000Z-NA.nat"
    path.write_bytes(header.tobytes() + np.hstack(records).tobytes() + trailer.tobytes())
    return path


def write_hrit(folder, band, segments, slot=SLOT, **options):
    """A prologue, an epilogue, and unpacked segments from counts (464, 3712) by their numbers."""
    from satpy.readers.seviri_l1b_native_hdr import hrit_epilogue, hrit_prologue

    rapid, longitude = options.get("rapid", False), options.get("longitude", 0)
    service = "MSG3_RSS" if rapid else "MSG3_IODC" if longitude > 40 else "MSG3"

    def write(kind, first, second, records, data):
        name = f"H-000-MSG3__-{service:_<12}-{first:_<9}-{second:_<9}-{slot:%Y%m%d%H%M}-__"
        records = sorted({**records, 4: name.encode()}.items())
        header = b"".join(struct.pack(">BH", k, len(v) + 3) + v for k, v in records)
        primary = struct.pack(">BHBIQ", 0, 16, kind, 16 + len(header), 8 * len(data))
        (folder / name).write_bytes(primary + header + data)
        return folder / name

    prologue, epilogue = np.zeros((), hrit_prologue), np.zeros((), hrit_epilogue)
    _fill(prologue, slot, **options)
    _summarise(epilogue, slot, rapid)
    paths = [write(128, "", "PRO", {}, prologue.tobytes())]
    paths.append(write(129, "", "EPI", {}, epilogue.tobytes()))
    for number, counts in segments.items():
        before = 464 * (number - 1)
        numbers = range(before + 1, before + 465)
        view = struct.pack(">4i", -13642337, -13642337, 1856, 1856 - before)
        channel = CHANNELS.index(band) + 1
        records = {
            1: struct.pack(">BHHB", 10, 3712, 464, 0),
            2: f"GEOS({longitude:+06.1f})".encode().ljust(32) + view,
            128: struct.pack(">HBHHHB", 323, channel, number, 6 if rapid else 1, 8, 0),
            129: b"".join(
                struct.pack(">iHI3B", line, *time, 1, 1, 1)
                for line, time in zip(numbers, _line_times(slot, numbers), strict=True)
            ),
        }
        paths.append(write(0, band, f"{number:06}", records, _packed(counts).tobytes()))
    return paths


def write_fci(folder, bands, slot=SLOT, *, chunk=21, rows=None, compress=False):
    """One of the 40 chunks. `bands` holds counts by name, south first, centred on the meridian.

    `rows` is the first row of each band, from 1, if not that of an even cut.
    """
    start = slot + timedelta(seconds=3 + 14 * (chunk - 1))
    cycle, end = slot.hour * 6 + slot.minute // 10 + 1, start + timedelta(seconds=30)
    path = folder / (
        "W_XX-EUMETSAT-Darmstadt,IMG+SAT,MTI1+FCI-1C-RRAD-FDHSI-FD--CHK-BODY---NC4E_C_EUMT_"
        f"{end:%Y%m%d%H%M%S}_IDPFI_OPE_{start:%Y%m%d%H%M%S}_{end:%Y%m%d%H%M%S}_N_JLS_O_"
        f"{cycle:04}_{chunk:04}.nc"
    )

    def put(group, name, dtype, values, dimensions=(), fill=None, **attributes):
        even = np.ndim(values) < len(dimensions)  # which packs to nothing
        variable = group.createVariable(
            name, dtype, dimensions, zlib=even, complevel=1, fill_value=fill
        )
        variable.set_auto_maskandscale(False)
        variable.setncatts(attributes)
        variable[...] = values

    with netCDF4.Dataset(path, "w") as file:
        file.setncatts({"platform": "MTI1", "coverage": "FD", "subtype": "FDHSI"})
        file.setncatts({"count_in_repeat_cycle": f"{chunk:04}", "data_source": "FCI"})
        file.createDimension("index", 2)
        since = (start - datetime(2000, 1, 1, tzinfo=UTC)).total_seconds()
        put(file, "index", "u2", [1, 2], ("index",))
        put(file, "time", "f8", [since, since + 30], ("index",))
        for name, value in {
            "data/swath_direction": 0,
            "data/swath_number": 1,
            "state/celestial/earth_sun_distance": 152.1e6,  # km, in early July
            "state/celestial/subsolar_latitude": 23,
            "state/celestial/subsolar_longitude": 0,
            "state/celestial/sun_satellite_distance": 152.1e6,
            "state/platform/platform_altitude": 35786400,
            "state/platform/subsatellite_latitude": 0,
            "state/platform/subsatellite_longitude": 0,
        }.items():
            put(file, name, "f4", value, ("index",))
        view = {"perspective_point_height": 35786400.0, "semi_major_axis": 6378137.0}
        view |= {"inverse_flattening": 298.257223563, "longitude_of_projection_origin": 0.0}
        put(file, "data/mtg_geos_projection", "i4", 0, sweep_angle_axis="y", **view)
        for band, counts in bands.items():
            group, fine = file.createGroup(f"data/{band}/measured"), 1 + band.startswith("vis")
            size, step = 5568 * fine, 5.58871526e-5 / fine
            row = (rows or {}).get(band, fine * (5568 * (chunk - 1) // 40) + 1)
            column, edge = (size - counts.shape[1]) // 2 + 1, (size + 1) / 2 * step
            for axis, first, count, sign in zip(
                "yx", (row, column), counts.shape, (1, -1), strict=True
            ):
                group.createDimension(axis, count)
                packing = {"scale_factor": sign * step, "add_offset": -sign * edge}
                put(group, axis, "u2", first + np.arange(count), (axis,), **packing)
            scale = {"vis_06": 0.007, "ir_38": 0.0012}.get(band, 0.05)
            stated = {"scale_factor": scale, "add_offset": -204 * scale, "units": "mW"}
            stated |= {"warm_scale_factor": 0.024, "warm_add_offset": -94.0, "long_name": band}
            stated |= {"ancillary_variables": "pixel_quality"}
            stated |= {"valid_range": np.array([0, 8191 if band == "ir_38" else 4095], "u2")}
            put(group, "effective_radiance", "u2", counts, ("y", "x"), 65535, **stated)
            put(group, "pixel_quality", "u1", 0, ("y", "x"))
            put(group, "index_map", "u2", 1, ("y", "x"))
            put(group, "start_position_row", "u2", row)
            put(group, "end_position_row", "u2", row + len(counts) - 1)
            put(group, "channel_effective_solar_irradiance", "f4", 66.0)
            put(group, "radiance_unit_conversion_coefficient", "f4", 1)
            for name, value in {
                "coefficient_wavenumber": FCI_WAVENUMBERS.get(band, 1000),
                "coefficient_a": 0.999,
                "coefficient_b": 0.36,
                "constant_c1": 1.19104e-5,
                "constant_c2": 1.43877,
            }.items():
                put(group, f"radiance_to_bt_conversion_{name}", "f4", value)
    if compress:
        _to_jpeg_ls(path, bands)
    return path


def _to_jpeg_ls(path, bands):
    import h5py
    import hdf5plugin

    with h5py.File(path, "a") as file:
        for band, counts in bands.items():
            group = file[f"data/{band}/measured"]
            stated = dict(group["effective_radiance"].attrs)
            del group["effective_radiance"], stated["DIMENSION_LIST"]
            packed = group.create_dataset(
                "effective_radiance",
                None,
                "u2",
                counts,
                chunks=counts.shape,
                **hdf5plugin.FciDecomp(),
            )
            packed.attrs.update(stated)
