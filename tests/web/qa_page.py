"""The page in Chromium, used by mouse, by touch and by keyboard."""

import csv
import re
import time

import pytest
from gnuradio.nearfield.web import access
from playwright.sync_api import expect

from support.flowgraphs import until
from support.manual import served
from support.pages import DESKTOP, PHONE, chromium, hosted, opened, picture, position, room, serving

MARKUP = "<img src=x>&amp;"


@pytest.fixture(scope="module")
def browser():
    with chromium() as own:
        yield own


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go(page, screen):
    page.locator("nav a", has_text=screen).click()
    expect(page.locator(f"#{screen.lower()}-screen")).to_be_attached()


def fill(page, button, **fields):
    for key, value in fields.items():
        page.locator(f"dialog [name={key}]").fill(str(value))
    press(page, button)
    expect(page.locator("dialog")).to_be_hidden()


def pixel(page, x_m, y_m):
    """By the walls of the room of 8 x 6 m, as they are drawn."""
    expect(walls := page.locator(".room")).to_be_visible()
    box = walls.evaluate("walls => walls.getBoundingClientRect().toJSON()")
    return box["x"] + box["width"] * x_m / 8, box["y"] + box["height"] * (1 - y_m / 6)


def centre(locator):
    expect(locator).to_be_attached()
    box = locator.bounding_box()
    return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2


def drag(page, start, end):
    page.mouse.move(*start), page.mouse.down()
    page.mouse.move(*end, steps=3), page.mouse.up()


def metre_px(page):
    return pixel(page, 1, 0)[0] - pixel(page, 0, 0)[0]


def test_the_map_shows_a_position_where_it_is_and_says_how_far_to_trust_it(browser, tmp_path):
    with hosted(tmp_path, room()) as client, opened(browser, client.link, **DESKTOP) as page:
        expect(page.locator("#connection")).to_have_text("No fix yet")
        client.service.publish(position(5, 4, name=MARKUP))
        mark = page.locator("#transmitters .symbol")
        assert centre(mark) == pytest.approx(pixel(page, 5, 4), abs=2)
        outline = page.locator(".outline").evaluate(
            "own => [own.getBBox().width, own.getBBox().height]"
        )
        assert outline == pytest.approx([4.895 * s * metre_px(page) for s in (0.3, 0.1)], rel=0.02)

        def shows_bearing():  # Only a fresh fix has its bearings drawn.
            client.service.publish(position(5, 4, name=MARKUP))
            return page.locator(".bearing-name").all_text_contents() == ["door"]

        until(shows_bearing)
        expect(page.locator("#transmitters .label")).to_contain_text(MARKUP)
        expect(page.locator("#panel")).to_contain_text(MARKUP)
        assert page.locator("img[src=x]").count() == 0
        client.service.publish(
            position(2, 2, name=MARKUP, status="ambiguous", time=time.time() + 1)
        )
        expect(page.locator("#panel")).to_contain_text("One more station would tell")
        expect(mark).to_have_class(re.compile("hollow"))
        expect(page.locator("#connection")).to_contain_text("Last fix")
        expect(page.locator("#transmitters .label")).to_contain_text(re.compile(r"\?, \d+ s ago"))


def test_a_label_keeps_clear_of_another_transmitter_s_mark(browser, tmp_path):
    def overlap(a, b):
        sides = ("x", "width"), ("y", "height")
        return all(a[k] < b[k] + b[size] and b[k] < a[k] + a[size] for k, size in sides)

    with hosted(tmp_path, room()) as client, opened(browser, client.link, **PHONE) as page:
        client.service.publish(position(3, 3, name="walker"))
        client.service.publish(position(4, 3.3, name="keys"))
        expect(marks := page.locator("#transmitters .symbol")).to_have_count(2)
        label = page.locator("#transmitters .label", has_text="walker")
        assert centre(marks.last) == pytest.approx(pixel(page, 4, 3.3), abs=2)
        assert not overlap(label.bounding_box(), marks.last.bounding_box())


def test_the_map_pans_and_zooms_by_mouse_keys_and_fingers(browser, tmp_path):
    def settles(place, at, scale):
        until(lambda: pixel(page, *place) == pytest.approx(at, abs=2))
        assert metre_px(page) == pytest.approx(scale, rel=0.02)

    with hosted(tmp_path, room()) as client:
        with opened(browser, client.link, **DESKTOP) as page:
            (x, y), scale = pixel(page, 3, 3), metre_px(page)
            drag(page, (x, y), (x + 50, y - 30))
            settles((3, 3), (x + 50, y - 30), scale)
            page.mouse.wheel(0, -200)
            until(lambda: metre_px(page) > 1.2 * scale)
            assert pixel(page, 3, 3) == pytest.approx((x + 50, y - 30), abs=2)
            page.keyboard.press("0")
            settles((3, 3), (x, y), scale)
            page.keyboard.press("ArrowLeft")
            settles((3, 3), (x + 40, y), scale)
        with opened(browser, client.link, **PHONE) as page:
            (x, y), scale = pixel(page, 4, 3), metre_px(page)
            session = page.context.new_cdp_session(page)
            for kind, half in ("Start", 30), ("Move", 45), ("Move", 60), ("End", 0):
                points = [
                    {"x": x + side * half, "y": y, "id": side + 1} for side in (-1, 1) if half
                ]
                session.send(
                    "Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points}
                )
            until(lambda: metre_px(page) > 1.9 * scale)
            settles((4, 3), (x, y), 2 * scale)


def test_a_room_is_laid_out_and_another_viewer_sees_the_same(browser, tmp_path, monkeypatch):
    monkeypatch.setattr(access, "PRIVATE", ())
    (plan := tmp_path / "plan.png").write_bytes(picture())
    with (
        hosted(tmp_path, own := room()) as client,
        opened(browser, client.links["control"], **DESKTOP) as page,
        opened(browser, client.links["view"], **PHONE) as other,
    ):
        press(page, "Edit the room")
        drag(page, centre(page.locator("[data-move='0']")), pixel(page, 2, 3))
        until(lambda: abs(own.fusion.stations[0].place - (2 + 3j)) < 0.05)
        expect(page.locator("#panel")).to_contain_text(re.compile(r"y (2\.9|3\.0)"))
        drag(page, centre(page.locator("[data-turn='0']")), pixel(page, 2, 5))
        until(lambda: abs(own.fusion.stations[0].heading_deg - 90) < 2)
        expect(page.locator("#panel")).to_contain_text(re.compile("heading (89|90|91)°"))
        press(page, "Undo")
        until(lambda: own.fusion.stations[0].heading_deg == 30)
        press(page, "Edit desk")
        theirs = [row | {"y_m": 1.5} for row in own.settings["stations"]]
        client.ask("PUT", f"/api/settings/stations?{client.link.partition('?')[2]}", theirs)
        expect(page.locator("#panel")).to_contain_text("y 1.50 m")
        page.locator("dialog [name=station]").fill("door")
        press(page, "Save")
        expect(page.locator("dialog .error")).to_contain_text("Two stations are called door")
        fill(page, "Save", station=MARKUP, x_m=6.5, heading_deg=170)
        assert (own.fusion.stations[1].place, own.fusion.stations[1].heading_deg) == (
            6.5 + 1.5j,
            170,
        )

        press(page, "Draw area")
        for corner in (4, 1), (6, 1), (6, 4), (4, 4):
            page.mouse.click(*pixel(page, *corner))
        press(page, "Done")
        fill(page, "Save", name="kitchen")
        client.service.publish(position(5, 2, name="cat"))

        with page.expect_file_chooser() as chooser:
            press(page, "Add plan")
        chooser.value.set_files(plan)
        press(page, "Measure a wall")
        expect(page.locator(".caption")).to_be_visible()
        page.mouse.click(*pixel(page, 1, 1)), page.mouse.click(*pixel(page, 5, 1))
        fill(page, "Save", wall=2)
        scale = [own.settings["plan"][key] for key in ("width_m", "x_m", "y_m")]
        assert scale == pytest.approx([4, -0.5, -0.5], abs=0.03)

        expect(other.locator("#panel")).to_contain_text("cat in kitchen")
        expect(other.locator(".station", has_text=MARKUP)).to_be_attached()
        until(lambda: other.locator(".plan").bounding_box()["width"] < 4.1 * metre_px(other))
        expect(other.locator("header")).to_contain_text("View only")
        assert other.locator("#panel button").count() == 0


def test_it_says_when_it_is_disconnected_and_comes_back_by_itself(browser, tmp_path):
    with hosted(tmp_path, room()) as client:
        page = (context := opened(browser, client.link, **PHONE)).__enter__()
        expect(page.locator("#connection")).to_have_text("No fix yet")
    expect(page.locator("#notice")).to_contain_text("What you see is old")
    with hosted(tmp_path, room(), web=client.port) as client:
        client.service.publish(position(5, 4, name="keys"))
        expect(page.locator("#panel")).to_contain_text("keys")
        expect(page.locator("#notice")).to_be_empty()
        context.__exit__(None, None, None)


def test_the_history_replays_and_downloads(browser, tmp_path):
    start = round(time.time()) - 400
    with hosted(tmp_path, room(), history=tmp_path / "fixes.db") as client:
        for k in range(301):
            client.service.publish(position(1 + k / 50, 3, time=start + k, name="cat"))
        client.await_status(lambda status: status["history"]["span"] == [start, start + 300])
        with opened(browser, f"{client.link}#history", **DESKTOP, timezone_id="Asia/Tokyo") as page:
            expect(page.locator("#panel")).to_contain_text("x 7.00 m")
            page.get_by_label("Time", exact=True).focus()
            page.keyboard.press("Home")
            expect(page.locator("#panel")).to_contain_text("x 1.00 m")
            there = time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(start + 100 + 9 * 3600))
            page.get_by_label("Go to").fill(there.removesuffix(":00"))
            expect(page.locator("#panel")).to_contain_text("x 3.00 m")
            assert centre(page.locator("#floor .symbol")) == pytest.approx(pixel(page, 3, 3), abs=2)
            page.get_by_label("Speed").select_option("20")
            press(page, "Play")
            expect(page.locator("#panel")).to_contain_text(re.compile(r"x [4-7]\.\d\d m"))
            with page.expect_download() as download:
                page.get_by_role("link", name="Download CSV").click()
            assert len(list(csv.DictReader(download.value.path().open()))) == 301


def test_the_page_does_not_grow_with_the_fixes_that_it_has_seen(browser, tmp_path):
    with hosted(tmp_path, room()) as client, opened(browser, client.link, **DESKTOP) as page:
        kept = page.evaluate(
            """async () => {
                const trails = new (await import("./trails.js")).Trails();
                for (let k = 0; k < 100000; k++) {
                    const own = k % 2 ? { signal: k } : { signal: 0, name: "a" };
                    trails.add({ ...own, received: k / 1000, sources: [{ x_m: 1, y_m: 1 }] });
                }
                return trails.at(100).map((each) => [each.fix.name, each.points.length]);
            }"""
        )
    assert kept[0][0] == "a" and sum(count for _, count in kept) < 1000


def test_a_newcomer_with_a_phone_gets_a_true_dot(browser, tmp_path):
    with (
        serving(tmp_path, *served("kraken", "demo")) as client,
        opened(browser, client.link, **PHONE) as page,
    ):
        expect(page.locator("#notice")).to_contain_text("positions may be wrong")
        go(page, "Band")
        x, y = centre(page.locator("#spectrum text", has_text="walker"))
        page.touchscreen.tap(x + 5, y + 60)
        fill(page, "Follow", name="me")
        page.locator("#notice a").tap()
        expect(page.locator("#panel")).to_contain_text("5 antennas in a circle of radius 13.2 cm")
        press(page, "Start a walk")
        expect(page.locator("#panel")).to_contain_text("places so far")
        expect(page.locator("[data-state=done]")).to_contain_text("That is enough", timeout=180_000)
        page.get_by_role("link", name="See the map").tap()
        expect(page.locator(".row", has_text="me").first).to_contain_text("Located")
        fix = client.await_fix(lambda fix: fix["sources"][0]["status"] == "ok")
        found, true = (
            complex(*(each[0][k] for k in ("x_m", "y_m")))
            for each in (fix["sources"], fix["truth"])
        )
        assert abs(found - true) < 0.1 * abs(true)

        go(page, "Calibrate")
        press(page, "Take references")
        x, y = centre(page.locator(".pin.wanted"))
        page.touchscreen.tap(x, y)
        fill(page, "It is there: take it", theta_deg=30, range_m=0.6)
        expect(page.locator("#panel")).to_contain_text("1: 30°, 0.60 m")
        press(page, "Stop"), press(page, "Stop anyway")
        for screen in "Map", "Band", "Health", "Calibrate", "History":
            go(page, screen)
            overflow = "own => own.scrollWidth - own.clientWidth"
            assert [page.locator(part).evaluate(overflow) for part in ("html", "#panel")] == [0, 0]
        assert client.check("Calibration")["value"] == "In use, for one frequency"


def test_the_room_s_tutorial_finds_the_headings(browser, tmp_path):
    def headings():
        return [own["heading_deg"] for own in client.status()["settings"]["stations"]]

    with (
        serving(tmp_path, *served("room", "demo")) as client,
        opened(browser, client.link, **PHONE) as page,
    ):
        true = [20, 160, 270]
        assert all(abs(given - own) >= 15 for given, own in zip(headings(), true, strict=True))
        go(page, "Calibrate")
        press(page, "Start a walk")
        page.goto("about:blank")  # The walk goes on without a viewer.
        client.await_status(lambda status: "enough" in status["calibration"].get("text", ""))
        page.goto(f"{client.link}#calibrate")
        press(page, "Find the headings")
        press(page, "Use these")
        expect(page.locator("#panel")).to_contain_text("Place the stations")
        assert headings() == pytest.approx(true, abs=10)
