"""How the page behaves, in Chromium."""

import re
from contextlib import closing
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely
from playwright.sync_api import expect

from streamer.bus.connect import open_bus
from streamer.bus.messages.stream import Rejected
from streamer.bus.settings import BusSettings
from tests.consumers.dashboard import storm
from tests.consumers.dashboard.audit import facts, settle
from tests.consumers.dashboard.hands import Finger, Mouse, place_of, position
from tests.consumers.dashboard.installation import Installation
from tests.support.basins import AWKWARD_NAMES, rain_hour
from tests.support.processes import until
from tests.support.product_maps import HOUR, RATE

_RECORD_PERIODS = """() => {
    const period = document.getElementById("period"), seen = [period.textContent];
    const note = () => seen.at(-1) === period.textContent || seen.push(period.textContent);
    new MutationObserver(note).observe(period, { childList: true });
    return seen;
}"""
_COLOUR = """({x, y}) => {
    const origin = document.getElementById("map").getBoundingClientRect();
    for (const tile of document.querySelectorAll("#map .product canvas")) {
        const box = tile.getBoundingClientRect();
        const at = [origin.x + x - box.x, origin.y + y - box.y].map((n) => n / box.width * 512);
        if (at.every((n) => n >= 0 && n < 512))
            return [...tile.getContext("2d").getImageData(...at, 1, 1).data];
    }
}"""


@pytest.fixture(scope="module")
def stormy(tmp_path_factory):
    folder = tmp_path_factory.mktemp("storm")
    with (
        closing(open_bus(BusSettings(), folder / "state")) as bus,
        closing(Installation(folder, bus, **storm.SET_UP)) as served,
    ):
        yield storm.tell(served.start())


def colour_at(page, lat, lon):
    return f"#{bytes(page.evaluate(_COLOUR, position(page, lat, lon))).hex()}"


def test_a_link_holds_the_view_and_back_retraces_it(stormy, visit):
    page = visit(f"{stormy.address}#layer=rain&time=2024-01-31T23:00Z&basin=R%C3%ADo%20Ciego")
    hand, period, name = Mouse(page), page.locator("#period"), page.locator("#basin h2 .name")
    expect(period).to_have_text("31 Jan 2024, 23:00–00:00 UTC")
    expect(name).to_have_text("Río Ciego")
    hand.step_to(1)
    hand.pick(36.05, 140.55)
    page.get_by_label("Field").select_option(label="Error")
    hand.press(page.get_by_label("Zoom in"))
    page.wait_for_selector(".leaflet-zoom-anim", state="detached")
    place, shown = place_of(page), page.inner_text("main")

    page.reload()
    settle(page)
    assert (place_of(page), page.inner_text("#detail") in shown) == (place, True)
    expect(page.locator("#title")).to_contain_text(": error")
    page.go_back()
    expect(page.locator("#title")).to_have_text("Rain: past, now and forecast")
    assert place_of(page)[0] == place[0] - 1
    expect(name).to_have_text("Kinu")
    page.go_back()
    expect(name).to_have_text("Río Ciego")
    page.go_back()
    expect(period).to_contain_text("23:00–00:00")
    page.go_forward()
    expect(period).to_contain_text("21:00–22:00")

    page.goto(f"{stormy.address}#layer=snow&time=1999-01-01&basin=%&cell=91,x&map=a&zone=Mars")
    expect(page.locator("#notices p")).to_have_text(
        [re.compile(text) for text in ("no layer “snow”", "no basin “%”", "no map of 1 Jan 1999")]
    )
    expect(page.locator("#about")).to_contain_text("not held")
    expect(page.locator("#rows .total")).to_have_count(0)


def test_the_map_has_the_legends_colours_and_no_data_is_no_value(stormy, visit):
    page = visit(f"{stormy.address}#time=2024-02-01T02:00Z")
    hand, legend = Mouse(page), stormy.get("layer")["legend"]
    rain = storm.hour_map(6, storm.PEAKS[6]).fields["precipitation"][10, 16]
    assert colour_at(page, 36.05, 140.65) == legend["colours"][np.digitize(rain, legend["edges"])]
    page.locator("#map").hover(position=position(page, 36.05, 140.65))
    expect(page.locator("#pointer strong")).to_have_text(f"{rain:g} mm/h")
    expect(page.locator("#pointer")).to_contain_text("Kinu: Severe")

    hand.pick(36.65, 141.65)
    expect(page.locator("#basin h2")).to_have_text("Río CiegoNo data")
    assert facts(page, "#basin")["This hour"] == "No data" == page.inner_text("#cell h2 .name")
    page.get_by_label("Field").select_option(label="Quality")
    expect(page.locator("#legend .key")).to_have_text(["none", "no imagery", "snow", "no data"])
    assert page.inner_text("#cell h2 .name") == "No data"
    assert colour_at(page, 36.65, 141.65)[-2:] == legend["missing"][-2:]
    assert colour_at(page, 36.05, 140.65) == "#00000000"

    hand.press(page.get_by_role("button", name="Now", exact=True))
    expect(page.locator("#basin h2")).to_contain_text("gap in recent data")
    hand.press(page.locator("#rows").get_by_text("Beyond"))
    assert not re.search(
        r"\d mm|\d%", page.inner_text("#basin dl") + page.inner_text("#basin .chances")
    )


def test_a_forecast_opens_on_its_first_hour_and_a_message_leads_to_its_own(stormy, visit):
    hand = Mouse(page := visit(f"{stormy.address}#layer=rain_nowcast"))
    expect(page.locator("#caption")).to_contain_text("04:00–05:00 UTC Forecast +1 h")
    expect(page.locator("#bands span")).to_have_text(["earlier forecast", "forecast"])
    hand.step_to(2)
    expect(page.locator("#caption")).to_contain_text(
        "Earlier forecast +1 h from the rain up to 23:00"
    )

    for layer in ("rain_nowcast", "rain_totals.daily"):
        page.get_by_label("Layer", exact=True).select_option(layer)
        hand.press(page.get_by_role("button", name="Messages"))
        hand.press(page.locator("#rows button", has_text="KinuSevere alert escalated"))
        expect(page.locator("#period")).to_have_text("31 Jan 2024, 23:00–00:00 UTC")
        expect(page.locator("#basin h2 > small")).to_have_text(
            "Severe since 1 Feb 00:00First raised 31 Jan 22:00"
        )
    expect(page.locator("#bands span")).to_have_text(["from 31 Jan 20:00", "latest", "forecast"])
    played = page.evaluate_handle(_RECORD_PERIODS)  # a look now and then would miss some
    page.get_by_label("Play").click()
    until(lambda: len(played.json_value()) > 3)
    assert played.json_value()[1:4] == [
        f"1 Feb 2024, 0{hour}:00–0{hour + 1}:00 UTC" for hour in range(3)
    ]


def test_a_watch_opens_on_the_total_that_nears_its_threshold(stormy, visit):
    """A nowcast of 10 mm/h for three hours comes far nearer to 35 mm in 3 h than to 80 in 24."""
    page = visit(f"{stormy.address}#time=2024-01-31T20:00Z&basin=Kinu")
    expect(page.locator("#basin h2 > small")).to_contain_text("Moderate watch")
    expect(page.locator("#basin [aria-pressed=true]")).to_have_text(re.compile("^[36] h"))


def test_times_can_be_local_and_messages_in_another_language(stormy, visit):
    page = visit(f"{stormy.address}#time=2024-01-31T23:00Z", timezone_id="Asia/Kathmandu")
    page.get_by_label("Time zone").select_option(index=1)
    expect(page.locator("#period")).to_have_text("1 Feb 2024, 04:45–05:45 UTC+5:45")
    expect(page.locator("#basin h2 > small")).to_contain_text("since 1 Feb 05:45")
    with page.expect_download() as download:
        page.locator("#basin").get_by_text("Download CSV").click()
    assert "\n2024-02-01T01:45+05:45,2024-02-01T02:45+05:45," in download.value.path().read_text()
    page.get_by_label("Language").select_option("es")
    expect(page.locator(".in-force strong[lang=es]")).to_contain_text(re.compile("lluvia", re.I))
    expect(page.locator(".in-force")).to_contain_text("model-written")


def test_a_new_hour_arrives_and_an_outage_leaves_no_map_under_another_name(install, visit):
    page = visit((served := install(exercise=False)).address)
    expect(page.locator("#notices")).to_contain_text("Waiting")
    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0) - HOUR
    reason = "no infrared imagery"
    served.publish(replace(rain_hour(0, 1), start=start, end=start + HOUR, degraded=(reason,)))
    served.sea()
    expect(page.locator("#mode")).to_have_text("Live · imagery lacking")
    expect(page.locator("#warnings")).to_contain_text(reason)
    expect(page.locator("#notices")).to_have_text(f"Degraded: {reason}.")
    expect(page.locator("#layer option")).to_have_count(2)

    page.route("**/api/**", lambda route: route.abort())
    expect(page.locator("#warnings")).to_contain_text("No connection")
    expect(page.locator("#map .product")).to_have_count(1)
    page.get_by_label("Layer", exact=True).select_option("sst")
    expect(page.locator("#notices")).to_have_text("This map could not be loaded.")
    assert page.locator("#map .product, #legend *, #peak:visible").count() == 0
    page.unroute("**/api/**")
    expect(page.locator("#peak")).to_contain_text("295.8 K")
    expect(page.locator("#warnings")).not_to_contain_text("No connection")


def test_it_opens_on_the_rain_that_drives_the_basins(install, visit):
    served, raw = install(product="rain_gauge"), rain_hour(0, 2)
    fields = {"precipitation_gauge": 30 * raw.fields["precipitation"]}
    variables = dict.fromkeys(fields, RATE)
    served.publish(raw, replace(raw, product="rain_gauge", fields=fields, variables=variables))
    hand = Mouse(page := visit(served.address))
    expect(page.locator("#title")).to_have_text("Rain corrected by gauges")
    expect(page.locator("#peak")).to_contain_text("60 mm/h")
    assert facts(page, "#basin")["This hour"].startswith("60.0")
    page.get_by_label("Layer", exact=True).select_option("rain")
    expect(page.locator("#peak")).to_contain_text("Peak 2 mm/h")
    hand.press(page.get_by_role("button", name="Messages"))
    hand.press(page.locator("#rows button").first)
    expect(page.locator("#title")).to_have_text("Rain corrected by gauges")


def test_many_basins_are_ranked_found_and_sparingly_labelled(install, visit):
    names = [f"Rio Grande {n}" for n in range(1197)] + ["Mario", "Río Ñuble", "Río"]
    cells = [(139.05 + n % 40 * 0.07, 35.05 + n // 40 * 0.06) for n in range(len(names))]
    shapes = [shapely.box(x, y, x + 0.06, y + 0.05) for x, y in cells]
    served = install(basins=dict(zip(names, shapes, strict=True)))
    served.publish(rain_hour(0, storm.field(23)))
    hand = Mouse(page := visit(served.address))
    totals = [float(text.split()[-2]) for text in page.locator("#rows .total").all_inner_texts()]
    wettest = sorted((basin["hour"]["rain_mm"] for basin in served.get("basins")), reverse=True)
    assert totals == pytest.approx(wettest[:25], abs=0.051)
    hand.press(page.locator("#more"))
    expect(page.locator("#rows li")).to_have_count(125)

    assert 0 < page.locator("#map .label:is(.mark, .basin)").count() < 60
    expect(page.locator("#map .label.town", has_text="Tokyo")).to_be_visible()
    page.get_by_text("Overlays").click()
    page.get_by_label("Labels").uncheck()
    expect(page.locator("#map .label")).to_have_count(0)

    search, found = page.get_by_label("Find by name"), page.locator("#rows .name")
    for text, first in ("rio", "Río"), (" NUBLE  río", "Río Ñuble"), ("grande 7", "Rio Grande 7"):
        search.fill(text)
        expect(found.first).to_have_text(first)
    search.fill("<b>")
    expect(page.locator("#tally")).to_have_text("Nothing matches “<b>”.")
    search.fill("medellin")
    search.press("Enter")
    expect(page.locator("#map .label.value")).to_have_text("No data")
    assert place_of(page)[1:] == pytest.approx([6.27, -75.58], abs=0.05)


def test_awkward_names_stay_text_and_fit_a_phone(served, visit):
    served.publish(rain_hour(0, 40))
    served.send(Rejected(AWKWARD_NAMES[0], "<script>document.title='run'</script>" + "x" * 200))
    hand = Finger(page := visit(served.address, **Finger.DEVICE))
    for name in AWKWARD_NAMES:
        hand.press(page.locator("#rows").get_by_text(name, exact=True))
        expect(page.locator("#basin h2 .name")).to_have_text(name)
    page.goto(page.url.replace("map=", "was="))
    expect(page.locator("#basin h2 .name")).to_have_text(AWKWARD_NAMES[-1])
    expect(page.locator("#rejections")).to_contain_text("<script>")
    assert page.title() == "Amagumo" and page.locator("main :is(img, b, script)").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_wrong_token_is_called_wrong_and_any_token_can_be_in_a_link(install, visit):
    token = '100%sure&a+b%41"='
    served = install(token=token, exercise=False)
    served.rain(1, 2)
    page = visit(served.address)
    wrong = page.get_by_text("That token is wrong.")
    expect(page.get_by_label("token")).to_be_visible()
    expect(wrong).to_be_hidden()
    page.get_by_label("token").fill("違う")
    page.get_by_role("button", name="Open").click()
    expect(wrong).to_be_visible()
    page.get_by_label("token").fill(token)
    page.get_by_role("button", name="Open").click()
    expect(page.locator("#warnings")).to_contain_text(re.compile(r"newest rain map is \d+ d old"))

    escaped = "100%25sure%26a%2Bb%2541%22%3D"
    for link in (
        f"#time=2024-01-31T20:00Z&token={token}",
        f"#token={escaped}&time=2024-01-31T20:00Z",
    ):
        page.evaluate("sessionStorage.clear()")
        page.goto("about:blank")
        page.goto(served.address + link)
        expect(page.locator("#period")).to_contain_text("20:00–21:00")
        assert "sure" not in page.url
