"""The Chromium and the Firefox that are installed on this machine, under Playwright."""

from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from playwright.sync_api import sync_playwright

from tests.support.processes import program

_PROGRAMS = {"chromium": ("chromium", "chromium-browser", "google-chrome"), "firefox": ("firefox-esr", "firefox")}
# Each new window would draw the address bar's pop-ups, at half a second of a core. Our list replaces Playwright's,
# so it also names what of that one would ask other hosts or hold a paint back.
_UNWANTED = (
    "WebUIOmniboxPopup,WebUIOmniboxAimPopup,AimEnabled,DialMediaRouteProvider,MediaRouter,NetworkTimeServiceQuerying,"
    "OptimizationHints,Translate,HttpsUpgrades,PaintHolding,DestroyProfileOnBrowserClose"
)
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--no-proxy-server"]
_OPTIONS = {
    "chromium": {"args": [*_QUIET, f"--disable-features={_UNWANTED}"]},
    # This channel drives a stock Firefox over WebDriver BiDi. Playwright 1.65 sends a command that ESR 153 lacks.
    "firefox": {
        "channel": "moz-firefox",
        "firefox_user_prefs": {"network.dns.disabled": True, "network.proxy.type": 0},
    },
}


@contextmanager
def launched(name):
    path = program(*_PROGRAMS[name])
    with TemporaryDirectory() as downloads, sync_playwright() as playwright:
        browser = getattr(playwright, name).launch(executable_path=path, downloads_path=downloads, **_OPTIONS[name])
        browser.downloads = Path(downloads)
        try:
            yield browser
        finally:
            browser.close()
