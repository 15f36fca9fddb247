from playwright.sync_api import expect

from autofocus_service.client import Client
from tests.page.actions import picture
from tests.page.test_jobs import MARKUP
from tests.support.processes import wait_for
from tests.support.stations import NODES, part, template


def view_of(page, title):
    return page.get_by_label(title, exact=True).locator("li")


def test_a_station_shows_its_latest_frame_and_its_nodes(page, service):
    with Client(service.url) as client:
        station = client.create_station(template(), name=MARKUP, deadline_s=600, keep_images=1)

        def send(frame, silent=None):
            sent = [client.send_part(station.id, frame, node, part(frame, node) * (node != silent)) for node in NODES]
            return client.wait(sent[-1].job_id).id

        page.goto(service.url)
        page.locator(f"#stations a[href='#station/{station.id}']").click()
        view, nodes = page.locator("#station"), view_of(page, "Nodes")
        sending = view_of(page, "What the nodes send")
        expect(view.get_by_role("heading", level=2)).to_have_text(MARKUP)
        expect(sending).to_contain_text(["Not heard yet"] * 3)

        first = send(0)
        expect(view.get_by_role("link", name="Frame 0")).to_be_visible()
        expect(picture(page, "After")).to_be_visible()
        expect(nodes).to_contain_text([f"Node {node}Locked" for node in sorted(NODES)])

        page.get_by_label("Hold this frame").check()
        send(1, silent="7")
        expect(sending.last).to_contain_text("SendingFrame 1")
        expect(view.get_by_role("link", name="Frame 0")).to_be_visible()
        page.get_by_label("Hold this frame").uncheck()
        expect(view.get_by_role("link", name="Frame 1")).to_be_visible()
        expect(nodes.first).to_contain_text("Node 7Silent")

        wait_for(lambda: not service.http.head(f"/v1/jobs/{first}/image").is_success, "the first frame's images to go")
        page.goto(f"{service.url}/#{first}")
        expect(page.get_by_label("Targets")).to_contain_text("3 targets")
        expect(page.locator("#job")).to_contain_text("older than those whose images")
        page.get_by_role("link", name="Its station").click()
        page.once("dialog", lambda question: question.accept())
        view.get_by_role("button", name="Delete").click()
        expect(page.locator(f"#stations a[href='#station/{station.id}']")).to_have_count(0)
        assert service.http.get(f"/v1/stations/{station.id}").status_code == 404
