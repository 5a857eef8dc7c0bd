"""Deals with set-aside messages on the status page, in headless Chromium.

Arguments: the page's URL, and the administrator's user and password. One session has three messages set aside, two
dropped, and two queued of which one is leased.
"""

import sys

from selenium.webdriver.common.keys import Keys
from status_page import NAME, PAYLOAD, Page, fits_a_phone, start_browser


def sees_the_counts(page):
    page.find("#verdict", "1 session has messages set aside. 1 session has lost messages")
    first, second = page.all("tbody tr")
    assert all(text in first.text for text in ["3 set aside", "2 dropped", "1 leased"]), first.text
    assert first.value_of_css_property("background-color") != second.value_of_css_property("background-color")
    page.find("#summary dl", "Set aside\n3")
    first.click()


def looks_at_a_message(page):
    page.find("#set-aside .reason", NAME)
    page.find("#set-aside button", "Look").click()
    assert page.find("#set-aside pre").text == PAYLOAD
    assert not page.all("img") and len(page.all("script")) == 1
    fits_a_phone(page)


def puts_back_and_discards(page):
    page.find("#set-aside button", "Put back").click()
    page.find("#details", "2, which count toward")

    # Enter alone must not discard anything, since Cancel has the focus.
    page.find("#set-aside button", "Discard").click()
    page.find("#question", "Discard 1 set-aside message")
    page.press(Keys.ENTER)
    page.find("#set-aside button", "Discard").click()
    page.find("#confirm").click()
    page.find("#details", "1, which count toward")

    page.find("#details button", "Set the head aside").click()
    page.find("#confirm").click()
    page.find("#set-aside", "The administrator set it aside")
    page.find("#details button", "Put back all").click()
    page.find("#details", "Put back 2 messages")
    assert not page.all("#set-aside")


def main(url, user, password):
    with start_browser() as browser:
        page = Page(browser)
        browser.get(url)
        page.sign_in(user, password)
        sees_the_counts(page)
        looks_at_a_message(page)
        puts_back_and_discards(page)
        assert browser.execute_script("return window.ran") is None
        assert not [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


if __name__ == "__main__":
    main(*sys.argv[1:])
