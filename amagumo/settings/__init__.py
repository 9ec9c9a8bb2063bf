"""Every setting, a section for each job. `file` reads them."""

import math
from datetime import timedelta
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from amagumo.settings.monitoring import MonitoringSettings
from consumers.dashboard.settings import DashboardSettings
from consumers.ensemble.settings import EnsembleSettings
from consumers.floods.settings import FloodsSettings
from consumers.gauges.settings import GaugesSettings
from consumers.hourly.settings import HourlySettings
from consumers.imported.settings import ImportedSettings
from consumers.microwave.settings import MicrowaveSettings
from consumers.products.settings import ProductsSettings
from consumers.rain.settings import RainSettings
from consumers.runtime import STATE_FOLDER
from consumers.scans.settings import ScansSettings
from consumers.sst.settings import SstSettings
from consumers.wording.settings import TextSettings
from streamer.bus.settings import BusSettings
from streamer.section import FIXED, FREE, Edges, Section, SettingsPath
from streamer.sources.settings import SourcesSettings

_Count = Annotated[int, Field(ge=1, le=26)]


class RegionSettings(Section):
    """The grid of the maps."""

    bounds: Edges | None = Field(
        None,
        description="West, south, east and north, in degrees. Unset: what the imagery covers.",
        examples=[(120.0, 20.0, 150.0, 50.0)],
    )
    step: float = Field(0.1, ge=0.01, le=1, description="The size of a cell, in degrees.")
    name: Annotated[str, FIXED] = Field(
        "",
        pattern=r"^[A-Za-z0-9_-]{0,40}$",
        description="Tells apart rain owners whose bounds are set by hand. Prefer split.",
    )
    margin: Annotated[float, FREE] = Field(
        3.0,
        ge=0,
        le=30,
        description="Degrees beyond the bounds to which a new output and `reprocess` follow rain.",
    )
    split: Annotated[tuple[_Count, _Count], FIXED] = Field(
        (1, 1),
        description="Cut the grid into so many regions, west to east and south to north.",
    )

    @model_validator(mode="after")
    def _is_split_one_way(self) -> Self:
        if self.name and self.split != (1, 1):
            raise ValueError("split names its own regions, so leave name unset")
        return self

    @field_validator("step")
    @classmethod
    def _divides_the_circle(cls, step: float) -> float:
        if not math.isclose(180 / step, round(180 / step)):
            raise ValueError("it must divide 180, as 0.02, 0.05, 0.1 and 0.25 do")
        return step


class StreamSettings(Section):
    """Late data, checkpoints, threads and unpacking."""

    horizon_hours: float = Field(
        12.0, ge=1, le=72, description="Data up to this late revises the products."
    )
    checkpoint_seconds: float = Field(
        120.0, ge=0, le=86400, description="How often each service writes its state to disk."
    )
    state: SettingsPath | None = Field(
        None,
        description="For checkpoints and the embedded log. Unset: .amagumo in the output.",
        examples=["/var/lib/amagumo/state"],
    )
    threads: int | None = Field(
        None,
        ge=1,
        le=1024,
        description="For the kernels of one process. Unset: every core that it may use.",
        examples=[2],
    )
    bzip2: Literal["own", "libbzip2"] = Field(
        "own", description='What unpacks large bzip2 files: "own", which is quicker, or "libbzip2".'
    )

    @property
    def horizon(self) -> timedelta:
        return timedelta(hours=self.horizon_hours)


class Settings(Section):
    output: SettingsPath = Field(Path("out"), description="The folder that products go to.")
    region: RegionSettings = RegionSettings()
    stream: StreamSettings = StreamSettings()
    bus: BusSettings = BusSettings()
    sources: SourcesSettings = SourcesSettings()
    scans: ScansSettings = ScansSettings()
    hourly: HourlySettings = HourlySettings()
    microwave: MicrowaveSettings = MicrowaveSettings()
    rain: RainSettings = RainSettings()
    imported: ImportedSettings = ImportedSettings()
    gauges: GaugesSettings = GaugesSettings()
    sst: SstSettings = SstSettings()
    products: ProductsSettings = ProductsSettings()
    ensemble: EnsembleSettings = EnsembleSettings()
    floods: FloodsSettings = FloodsSettings()
    text: TextSettings = TextSettings()
    dashboard: DashboardSettings = DashboardSettings()
    monitoring: MonitoringSettings = MonitoringSettings()

    @property
    def state(self) -> Path:
        return self.stream.state or self.output / STATE_FOLDER
