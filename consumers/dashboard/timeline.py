"""What the page's menu offers, and the frames along its time slider."""

from collections import Counter
from datetime import datetime
from typing import Literal

from pydantic import BaseModel

from consumers.dashboard import infrared
from consumers.dashboard.layers import Layers, facts
from consumers.dashboard.maps import Frame
from consumers.dashboard.replies import FrameFacts, Legend, VariableFacts

# The hourly products that run on through their latest frames into their nowcast.
_CONTINUED = ("rain", "rain_gauge")
# Any other product is called after its main variable.
_TITLES = {
    "rain": "rain: past, now and forecast",
    "rain_gauge": "rain corrected by gauges",
    "rain_chance": "chances of rain",
    infrared.PRODUCT: "infrared cloud",
}

Phase = Literal["past", "latest", "forecast", "earlier forecast"]


class Choice(BaseModel):
    product: str
    title: str  # unlike that of any other
    variables: list[VariableFacts]


class Step(FrameFacts):
    product: str
    variable: str
    phase: Phase
    time: datetime  # from which it is shown: its start, or the end of the step before


class Timeline(VariableFacts):
    legend: Legend
    steps: list[Step]
    present: int  # the step that is shown until another is chosen
    instants: bool  # each step is an image of one moment


def menu(layers: Layers, first: str) -> list[Choice]:
    """The page opens on the first."""
    held = layers.variables()
    titles = {p: _TITLES.get(p) or next(iter(v.values())).long_name for p, v in held.items()}
    uses = Counter(titles.values())
    return [
        Choice(
            product=product,
            title=title if uses[title] == 1 else f"{title} ({_source(product)})",
            variables=[facts(*each) for each in held[product].items()],
        )
        for product, title in sorted(titles.items(), key=lambda each: each[0] != first)
    ]


def _source(product: str) -> str:
    return product.partition(".")[0].removesuffix("_totals").replace("_", " ")


def frames_along(layers: Layers, product: str, variable: str | None) -> list[tuple[Phase, Frame]]:
    own, held = layers.frames(product, variable), layers.variables()
    if own[-1].step is not None:
        newest = _newest_forecast(own)
        return [("forecast" if frame in newest else "earlier forecast", frame) for frame in own]
    found: list[tuple[Phase, Frame]] = [("past", frame) for frame in own]
    if product in _CONTINUED and own[-1].field == next(iter(held[product])):
        if f"{product}_now" in held:
            latest = layers.frames(f"{product}_now", None)
            found += [("latest", frame) for frame in latest if frame.end > own[-1].end]
        if f"{product}_nowcast" in held:
            ahead = _newest_forecast(layers.frames(f"{product}_nowcast", None))
            found += [("forecast", frame) for frame in ahead if frame.end > found[-1][1].end]
    return found


def timeline(layers: Layers, product: str, variable: str | None) -> Timeline:
    along = frames_along(layers, product, variable)
    steps: list[Step] = []
    for phase, frame in along:
        time = max(frame.start, steps[-1].end) if steps else frame.start
        named = {"product": frame.product, "variable": frame.field, "phase": phase, "time": time}
        steps.append(Step(**vars(layers.frame_facts(frame)) | named))
    own = [frame for _, frame in along if frame.product == product]
    before = sum(step.phase != "forecast" for step in steps)
    return Timeline(
        **facts(own[-1].field, own[-1].variable).model_dump(),
        legend=layers.legend(own),
        steps=steps,
        present=before if own[-1].step is not None else before - 1,
        instants=product == infrared.PRODUCT,
    )


def _newest_forecast(frames: list[Frame]) -> list[Frame]:
    newest = max(frame.headers[0].start for frame in frames)
    return [frame for frame in frames if frame.headers[0].start == newest]
