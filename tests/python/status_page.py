"""Uses the status page in headless Chromium, as its administrator would.

Arguments: the page's URL, the administrator's user and password, and the id of the one stuck session.
"""

import json
import os
import shutil
import sys

from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.common.keys import Keys
from selenium.webdriver.support.wait import WebDriverWait

NAME = "<script>window.ran = 1</script>"
TOPIC = "<b>topic</b>"
PAYLOAD = '<img src="x" onerror="window.ran = 1">'
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--window-size=1280,900",
]


def program(*names):
    """Named outright, or Selenium would download one."""
    return next(filter(None, map(shutil.which, names)), None) or sys.exit(f"{names[0]} is not on the PATH")


def start_browser():
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium", "chromium-browser", "google-chrome")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver")))


class Page:
    def __init__(self, browser):
        self.browser = browser
        self.waiting = WebDriverWait(browser, 60, 0.05, [StaleElementReferenceException])

    def all(self, selector):
        return self.browser.find_elements(By.CSS_SELECTOR, selector)

    def find(self, selector, text=""):
        """Waits for a visible element that holds the text."""

        def found(_):
            return next((e for e in self.all(selector) if e.is_displayed() and text in e.text), None)

        return self.waiting.until(found, f"no {selector} holds {text!r}")

    def press(self, *keys):
        self.browser.switch_to.active_element.send_keys(*keys)

    def tab_to(self, text):
        for _ in range(30):
            self.press(Keys.TAB)
            if self.browser.switch_to.active_element.text.startswith(text):
                return
        raise AssertionError(f"the keyboard does not reach {text!r}")

    def sign_in(self, user, password):
        for field, text in [("username", user), ("password", password + Keys.ENTER)]:
            box = self.find(f"#sign-in [name={field}]")
            box.clear()
            box.send_keys(text)

    def requests(self):
        return self.browser.execute_script("return performance.getEntriesByType('resource').map(r => r.name)")


def signs_in_and_sees_the_stuck_session_first(page, user, password, stuck):
    page.find("#quick-start", "curl")
    page.sign_in(user, "wrong")
    page.find("#sign-in .error", "not an administrator")
    assert not page.all("tbody tr")
    page.sign_in(user, password)
    page.find("#verdict", "1 session is stuck")
    page.find("#range", "1–50 of 10,002")
    first, second = page.all("tbody tr")[:2]
    assert all(text in first.text for text in ["Not reading", stuck[:8], NAME, TOPIC]), first.text
    assert first.value_of_css_property("background-color") != second.value_of_css_property("background-color")
    page.find("#tree button", NAME)
    assert len(page.all("*")) < 2000, "the page holds only the rows that it shows"


def pages_and_searches(page, stuck):
    page.find("#table button", "Next").click()
    page.find("#range", "51–100 of")
    page.find("#session-search").send_keys(stuck)
    page.find("#range", "1–1 of 1")
    page.press(Keys.CONTROL, "a", Keys.NULL, Keys.BACKSPACE)
    page.find("#range", "1–50 of")


def fits_a_phone(page):
    size = {"width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": False}
    page.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    assert page.browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    page.browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})


def peeks_and_closes_by_keyboard(page, stuck):
    page.tab_to(stuck[:8])
    so_far = len(page.requests())
    page.waiting.until(lambda _: len(page.requests()) >= so_far + 6, "the page does not refresh")
    page.press(Keys.ENTER)
    page.find("#details", "its owner has stopped calling")
    page.tab_to("Look at the head")
    page.press(Keys.ENTER)
    assert page.find("#details pre").text == PAYLOAD
    assert not page.all("img, #details b") and len(page.all("script")) == 1
    assert stuck[9:] not in page.browser.page_source and "lost-token" not in page.browser.page_source

    # Enter alone must not destroy anything, since Cancel has the focus.
    page.tab_to("Purge queue")
    page.press(Keys.ENTER)
    page.find("#confirmation", "now 1 message")
    page.press(Keys.ENTER)
    page.tab_to("Close session")
    page.press(Keys.ENTER)
    page.find("#confirmation", "Its queue of 1 message is dropped")
    page.tab_to("Close session")
    page.press(Keys.ENTER)
    page.find("#verdict", "No session is stuck")
    page.find("#range", "of 10,001")


def purges_deletes_and_creates(page):
    page.find("#tree button", NAME).click()
    page.find("#range", "1–1 of 1")
    page.find("tbody tr").click()
    page.find("#details button", "Purge queue").click()
    page.find("#confirm").click()
    page.find("#toast", "Dropped 0 messages")

    page.find("#scope button", "Delete channel").click()
    page.find("#question", NAME)
    page.find("#confirm").click()
    page.find("#range", "of 10,000")

    page.find("#channels button", "New channel").click()
    for field, text in [("username", "erp"), ("password", "secret"), ("uri", "/Plant/Busy" + Keys.ENTER)]:
        page.find(f"#new-channel [name={field}]").send_keys(text)
    page.find("#new-channel .error", "already exists")
    page.press(Keys.BACKSPACE * 4, "New", Keys.ENTER)
    page.find("#tree button", "New")


def main(url, user, password, stuck):
    with start_browser() as browser:
        page = Page(browser)
        browser.get(url)
        signs_in_and_sees_the_stuck_session_first(page, user, password, stuck)
        fits_a_phone(page)
        pages_and_searches(page, stuck)
        peeks_and_closes_by_keyboard(page, stuck)
        purges_deletes_and_creates(page)

        assert browser.execute_script("return window.ran") is None
        assert all(request.startswith(f"{url}/admin/") and stuck[9:] not in request for request in page.requests())
        complaints = [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]
        assert ["409" in entry["message"] for entry in complaints] == [True], json.dumps(complaints)
        page.find("#sign-out").click()
        page.find("#sign-in")
        assert not page.all("tbody tr")


if __name__ == "__main__":
    main(*sys.argv[1:])
