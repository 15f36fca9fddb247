"""A station's view tells how it stands now, and stays usable while frames come."""

import pytest
from playwright.sync_api import expect

from autofocus_service.client import Client
from tests.page.actions import MARKUP, PHONE, drag, picture, point_at, press, readout
from tests.support.processes import wait_for
from tests.support.stations import NODES, part, template

WATCH_FOR_BLANKS = """() => {
    const count = () => document.querySelectorAll("#station .picture").length;
    window.fewestPictures = count();
    new MutationObserver(() => (fewestPictures = Math.min(fewestPictures, count())))
        .observe(document.body, {childList: true, subtree: true});
}"""


class Station:
    def __init__(self, api, client, pixel_m=None, **options):
        self.url, self.client = api.url, client
        self.id = client.create_station(template(method="backprojection", pixel_m=pixel_m), **options).id

    def send(self, frame, nodes=NODES, mute=None):
        return [self.client.send_part(self.id, frame, node, part(frame, node) * (node != mute)) for node in nodes][-1]

    def solve(self, frame, **how):
        return self.client.wait(self.send(frame, **how).job_id).id

    def open(self, page):
        page.goto(self.url)
        (link := page.locator(f"#stations a[href='#station/{self.id}']")).click()
        return link, page.get_by_label("Nodes", exact=True).locator("li")


@pytest.fixture
def client(service):
    with Client(service.url) as connected:
        yield connected


def shows_frame(page, number):
    expect(page.locator("#station").get_by_role("link", name=f"Frame {number}", exact=True)).to_be_visible()


def test_a_station_shows_its_latest_frame_and_one_box_for_each_node(page, service, client):
    station = Station(service, client, name=MARKUP, deadline_s=600, keep_images=1)
    link, nodes = station.open(page)
    view = page.locator("#station")
    expect(view.get_by_role("heading", level=2)).to_have_text(MARKUP)
    expect(nodes).to_contain_text(["Not heard yet"] * 3)
    expect(link).to_contain_text("Not heard yet")

    first = station.solve(0)
    shows_frame(page, 0)
    expect(picture(page, "After")).to_be_visible()
    expect(link).to_contain_text("Live")

    with page.expect_response(f"**/{first}/image?kind=image"):
        page.get_by_label("Hold this frame").check()
    station.solve(1, mute="7")
    expect(nodes.last).to_contain_text("SendingLast sent frame 1")
    shows_frame(page, 0)
    page.get_by_label("Hold this frame").uncheck()
    shows_frame(page, 1)
    expect(view.locator("li", has_text="Node 7")).to_contain_text("Node 7No echoesLast sent frame 1")

    wait_for(lambda: not service.http.head(f"/v1/jobs/{first}/image").is_success, "the first frame's images to go")
    page.goto(f"{service.url}/#{first}")
    expect(page.get_by_label("Targets", exact=True).locator("tbody tr").first).to_be_visible()
    expect(page.locator("#job")).to_contain_text("older than those whose images")
    expect(nodes).to_have_count(3)
    page.get_by_role("link", name="Its station").click()
    page.once("dialog", lambda question: question.accept())
    press(view, "Delete")
    expect(link).to_have_count(0)
    expect(page.locator("#welcome")).to_be_visible()
    assert service.http.get(f"/v1/stations/{station.id}").status_code == 404


def test_a_new_frame_keeps_pictures_zoom_and_focus_and_costs_little(page, service, client):
    station = Station(service, client, pixel_m=0.4 / 600)  # 2.9 MB for each whole image
    station.solve(0)
    station.open(page)
    expect(page.locator("#station .picture")).to_have_count(2)
    page.evaluate(WATCH_FOR_BLANKS)
    answers = []
    page.on("response", lambda answer: "/v1/jobs/" in answer.url and answers.append(answer))
    station.solve(1)
    shows_frame(page, 1)
    assert 0.5e6 < sum(int(answer.headers["content-length"]) for answer in answers) < 1e6

    point_at(page, "After", 0.5, 0.5)
    page.mouse.down()
    station.solve(2)  # in the middle of a drag
    shows_frame(page, 2)
    point_at(page, "After", 0.9, 0.9)
    page.mouse.up()
    drag(page, "Stated and corrected antennas", (0.3, 0.3), (0.6, 0.6))
    (menu := page.get_by_role("combobox", name="Range")).focus()
    station.solve(3)
    shows_frame(page, 3)
    expect(menu).to_be_focused()
    expect(page.get_by_role("button", name="Zoom out")).to_have_count(2)
    point_at(page, "After", 0.5, 0.5)
    assert readout(page, "After")[:2] == pytest.approx([0.08, 0.08], abs=0.003)
    assert page.evaluate("fewestPictures") == 2


def test_nodes_that_fall_silent_come_back_or_are_knocked(page, stage):
    def solve(frame, senders=NODES, **statuses):
        station.send(frame, senders)
        wait_for(lambda: client.frame(station.id, frame).job_id, "the frame's job")
        stage.succeed(nodes=[{"id": node, "status": statuses.get(node, "locked")} for node in NODES])
        shows_frame(page, frame)

    with Client(stage.api.url) as client:
        station = Station(stage.api, client, deadline_s=600)
        link, nodes = station.open(page)
        north = nodes.filter(has_text="Node north")
        solve(0, north="moved")
        expect(north).to_contain_text("Moved, and found again")
        solve(1)
        expect(north).to_contain_text("LockedMoved in frame 0")

        stage.let_pass(station.id, 600)
        expect(nodes).to_contain_text(["Silent"] * 3)
        expect(link).to_contain_text("Silent")
        station.send(2, ["north"])
        expect(north).to_have_class("good")
        expect(link).to_contain_text("2 nodes silent")
        solve(2)
        expect(nodes).to_have_class(["good"] * 3)
        expect(north).to_contain_text("Moved in frame 0")


def test_on_a_phone_a_tap_goes_to_the_station(page, service, client):
    page.set_viewport_size(PHONE)
    link, nodes = Station(service, client).open(page)
    for _ in range(2):  # also when it is open already
        expect(nodes.last).to_be_in_viewport(ratio=1)
        assert page.locator("#station h2").bounding_box()["y"] < 50
        link.click()
