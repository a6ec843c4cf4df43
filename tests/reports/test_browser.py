"""Every kind of page in headless Chromium."""

import base64
import re

import browser
import pytest
from answers import KINDS, MARKUP, answer

from adtopt.show.document import Paragraph, printable

pytestmark = pytest.mark.skipif(not browser.find(), reason="reports are not tried in a browser: no Chromium was found")

PHONE, DESKTOP, PAPER = 375, 1200, 672  # the last is the text of an A4 page
_SIDEWAYS = "document.documentElement.scrollWidth - innerWidth"
_CUT_OFF = """[...document.querySelectorAll('svg text')].filter(text => {
    const own = text.getBoundingClientRect(), box = text.ownerSVGElement.getBoundingClientRect();
    return own.left < box.left - 1 || own.right > box.right + 1 || own.top < box.top - 2 || own.bottom > box.bottom + 2;
}).map(text => text.textContent)"""
_DANGLING = """[...document.querySelectorAll('svg [href], svg [clip-path]')].filter(element => {
    const id = (element.getAttribute('href') || element.getAttribute('clip-path')).match(/#([^)]+)/)[1];
    return document.getElementById(id)?.ownerSVGElement !== element.ownerSVGElement;
}).length"""


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    with browser.tab(tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def opened(tab, kind, tmp_path):
    answer(kind).report(path := tmp_path / "page.html")
    tab.resize(DESKTOP)
    tab.open(path)
    return path


@pytest.mark.parametrize("kind", KINDS)
def test_the_page_is_whole_offline_and_fits(kind, tab, tmp_path):
    path = opened(tab, kind, tmp_path)
    assert [event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")] == [path.as_uri()]
    assert tab.seen("Log.entryAdded") == []
    text = tab.value("document.body.innerText")
    assert all(printable(block.text) in text for block in answer(kind).blocks() if isinstance(block, Paragraph))
    heights = tab.value("[...document.querySelectorAll('figure svg')].map(svg => svg.getBoundingClientRect().height)")
    assert heights and min(heights) > 150
    assert tab.value(_DANGLING) == 0 and tab.value(_CUT_OFF) == []
    for width, media in ((DESKTOP, "screen"), (PHONE, "screen"), (PAPER, "print")):
        tab.resize(width, media)
        assert tab.value(_SIDEWAYS) <= 0, (width, media)


def test_users_text_stays_text(tab, tmp_path):
    opened(tab, "shares", tmp_path)
    assert tab.value("[document.title, document.querySelector('h1').textContent]") == [printable(MARKUP)] * 2
    assert tab.value("document.querySelectorAll('script, img').length") == 0
    labels = tab.value("[...document.querySelectorAll('svg text')].map(text => text.textContent)")
    assert any(label.startswith(f"x ({MARKUP[:50]}") for label in labels)


def test_a_plan_prints_on_a_few_pages(tab, tmp_path):
    opened(tab, "whole units", tmp_path)
    tab.resize(DESKTOP, "")
    pdf = base64.b64decode(tab.call("Page.printToPDF", paperWidth=8.27, paperHeight=11.69)["data"])
    assert 2 <= len(re.findall(rb"/Type /Page\b", pdf)) <= 3
