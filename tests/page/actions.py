"""What a user does on the page, and what they see of it."""

import shutil

from tests.support.processes import wait_for


def drop(page, name, content):
    script = """([name, bytes]) => {
        const dataTransfer = new DataTransfer();
        dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
        const event = Object.defineProperty(new Event("drop", {bubbles: true}), "dataTransfer", {value: dataTransfer});
        document.getElementById("drop").dispatchEvent(event);
    }"""
    page.evaluate(script, [name, list(content)])


def listed(page):
    return page.locator("#jobs a")


def picture(page, title):
    return page.get_by_role("img", name=title, exact=True).locator(".picture")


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
        return len(files) == 1 and files[0].suffix != ".part" and files[0].stat().st_size and files[0]

    button.click()
    file = wait_for(saved, "the download")
    return shutil.move(file, folder / file.name)


def give_key(page, key):
    page.get_by_label("API key", exact=True).fill(key)
    page.get_by_role("button", name="Use this key").click()
