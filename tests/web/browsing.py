"""What a user does in the browser, and sees there."""

import re

from playwright.sync_api import expect
from web.served import PATIENCE

expect.set_options(timeout=PATIENCE * 1000)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def paste(page, table):
    page.evaluate("text => navigator.clipboard.writeText(text)", table.replace("|", "\t").replace("\n", "\r\n"))
    page.keyboard.press("Control+v")


def cell(page, name):
    return page.locator(f"[data-cell={name}]")


def sees(place, words):
    expect(place.get_by_text(words).locator("visible=true").first).to_be_visible()


def visit(page, server, study):
    page.goto(server.address)
    expect(page.locator(".home, .shell")).to_be_visible()
    page.goto(f"{server.origin}/#/{study['id']}/evidence")
    sees(page, re.compile("Ready to run|to mend|Start with your evidence"))
    return study


def enter(page, name, text):
    cell(page, name).click()
    page.keyboard.type(f"{text}\n")


def choose(page, menu, entry, *paths):
    page.locator("summary", has_text=menu).click()
    with page.expect_file_chooser() as chooser:
        press(page, entry)
    chooser.value.set_files(paths)
