"""What a user does on the page, and what they see of it."""

import base64
import io
import re
import shutil
from contextlib import suppress

import numpy as np
from matplotlib.image import imread

from tests.support.processes import wait_for

MARKUP = """<img src=x onerror="window.ran=1"><b>bold</b> &amp; '"""
LAPTOP, PHONE = {"width": 1280, "height": 800}, {"width": 375, "height": 700}
CUT_TEXTS = """() => [...document.querySelectorAll("td, th, .plot text:not([transform])")].filter((text) => {
    const [inner, outer] = [text, text.closest(".scrolls, .checks, svg")].map((node) => node.getBoundingClientRect());
    return inner.width > 0 && (inner.right > outer.right + 0.5 || inner.left < outer.left - 0.5);
}).map((text) => text.textContent)"""


def drop(page, name, content):
    script = """([name, encoded]) => {
        const bytes = Uint8Array.from(atob(encoded), (letter) => letter.charCodeAt(0));
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([bytes], name));
        const event = Object.defineProperty(new Event("drop", {bubbles: true}), "dataTransfer", {value: dataTransfer});
        document.getElementById("drop").dispatchEvent(event);
    }"""
    page.evaluate(script, [name, base64.b64encode(content).decode()])


def press(within, label):
    within.get_by_role("button", name=label, exact=True).click()


def fill(form, **fields):
    for label, text in fields.items():
        form.get_by_label(label.replace("_", " "), exact=True).fill(text)


def jobs_named(service, name):
    return service.http.get("/v1/jobs", params={"search": name, "limit": 500}).json()["jobs"]


def listed(page):
    return page.locator("#jobs a")


def picture(page, title):
    return page.get_by_role("img", name=title, exact=True).locator(".picture")


def brightest(page, title):
    """The brightest place on the screen, as shares of the picture from its left and its bottom."""
    light = imread(io.BytesIO(picture(page, title).screenshot()))[2:-2, 2:-2, :3].sum(axis=2)
    rows, columns = np.nonzero(light >= light.max() - 0.02)
    return (columns.mean() + 2.5) / (light.shape[1] + 4), 1 - (rows.mean() + 2.5) / (light.shape[0] + 4)


def point_at(page, title, across, up):
    box = page.get_by_role("img", name=title, exact=True).locator(".picture, .frame").last.bounding_box()
    page.mouse.move(box["x"] + across * box["width"], box["y"] + (1 - up) * box["height"])


def drag(page, title, start, end):
    page.get_by_role("img", name=title, exact=True).scroll_into_view_if_needed()
    point_at(page, title, *start)
    page.mouse.down()
    point_at(page, title, *end)
    page.mouse.up()


def readout(page, title):
    text = page.locator("figure", has_text=title).locator("output").inner_text()
    return [float(number) for number in re.findall(r"-?\d+\.\d+", text.replace("\N{MINUS SIGN}", "-"))]


def download(button, folder):
    """Press it, and return the file under the name that the browser gave it."""
    page = button.page
    if (browser := page.context.browser).browser_type.name == "chromium":
        with page.expect_download() as event:
            button.click()
        event.value.save_as(path := folder / event.value.suggested_filename)
        return path

    def saved():
        """Playwright does not hear of Firefox's downloads. Firefox keeps the name empty until the file is whole."""
        files = list(browser.downloads.iterdir())
        with suppress(FileNotFoundError):  # Firefox first tries a random name with an empty file, and removes it
            return len(files) == 1 and files[0].suffix != ".part" and files[0].stat().st_size and files[0]

    button.click()
    file = wait_for(saved, "the download")
    return shutil.move(file, folder / file.name)


def give_key(page, key):
    page.get_by_label("API key", exact=True).fill(key)
    page.get_by_role("button", name="Use this key").click()
