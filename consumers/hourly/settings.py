"""The `[hourly]` section of the settings file."""

from pydantic import Field

from streamer.section import Section


class HourlySettings(Section):
    """The hourly maps of cloud, water vapour and sunlight."""

    deadline_minutes: float = Field(
        25, ge=0, le=720, description="How long after its end an hour waits for missing strips."
    )
    revision_minutes: float = Field(
        5, ge=0, le=720, description="The least time between two revisions of an hour."
    )
    late_strip_megabytes: float = Field(
        400,
        ge=0,
        le=1_000_000,
        description="Room for published hours, so that a late strip can revise them. The oldest "
        "are let go first. An hour of one satellite's full disks takes about 80 MB at 0.1°.",
    )
