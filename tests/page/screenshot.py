"""Takes docs/images/page.png from a service of its own: python -m tests.page.screenshot"""

from autofocus_service.client import Client
from autofocus_service.temporary import temporary_service
from autofocus_solver import simulate
from tests.client.samples import noise_job
from tests.page.browser import launched
from tests.support.processes import ROOT

PICTURE = ROOT / "docs/images/page.png"
WIDTH = 1400


def main():
    with temporary_service() as url, Client(url) as client, launched("chromium") as browser:
        client.solve(noise_job(name="Empty room", method="auto"))
        client.solve(simulate(layout="crowded", seed=1).job.replace(name="Ten reflectors"))
        client.solve(simulate(psnr_db=10, seed=2).job.replace(name="Weak echoes, 10 dB"))

        page = browser.new_page(viewport={"width": WIDTH, "height": 1400}, locale="en-GB")
        page.goto(url)
        page.get_by_role("button", name="Try an example").click()
        page.get_by_role("img", name="Shift kernels").wait_for()
        page.locator("#jobs [aria-current=true]", has_text="Focused").wait_for()
        plots = page.locator(".plots").bounding_box()
        page.set_viewport_size({"width": WIDTH, "height": round(plots["y"] + plots["height"] + 13)})
        page.mouse.move(0, 0)
        page.screenshot(path=PICTURE)
    print(f"wrote {PICTURE}")


if __name__ == "__main__":
    main()
