"""Watches a topic and posts to it on the status page, in headless Chromium.

Argument: the page's URL. The channel /c is locked, and its topic T has a schema.
"""

import sys

from status_page import PAYLOAD, TOPIC, Page, fits_a_phone, start_browser


def fill(page, form, **fields):
    for name, text in fields.items():
        field = page.find(f"{form} [name={name}]")
        field.clear()
        field.send_keys(text)


def main(page):
    page.browser.get(sys.argv[1])
    fill(page, "#try", channel="/c", topic=TOPIC, username="erp", password="wrong")
    page.find("#watch").click()
    page.find("#try .error", "do not open it")
    fill(page, "#try", password="pä:ss")
    page.find("#watch").click()
    page.find("#watch-state", f"Watching {TOPIC} on /c")
    page.find("#post").click()
    page.find("#watched pre", '"hello": "plant"')
    fill(page, "#try", message=PAYLOAD)
    page.find("#post").click()
    page.find("#watched pre", PAYLOAD)
    assert len(page.all("#watched li")) == 2 and not page.all("img") and not page.all("b")
    fits_a_phone(page)
    page.find("#watch", "Stop watching").click()

    fill(page, "#try", topic="T", message="<m>secret</m>")
    page.find("#post").click()
    page.find("#try .error", "does not fit the schema m.xsd")
    page.find("#watch", "Watch").click()
    page.find("#watch-state", "Watching T")
    fill(page, "#sign-in", username="root", password="pw")
    page.find("#sign-in button").click()
    assert "secret" not in page.find("#events", "The message was refused. It does not fit m.xsd").text
    page.find("#summary dl", "Invalid messages\n1")
    fits_a_phone(page)
    assert page.browser.execute_script("return window.ran") is None
    page.find("#sign-out").click()
    page.find("#sign-in")


with start_browser() as browser:
    main(Page(browser))
