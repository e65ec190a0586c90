"""The built site in Chromium, with no network."""

import shutil

import check_site
import pytest

pytestmark = pytest.mark.skipif(
    not check_site.chromium(), reason="needs Chromium on the PATH, or its path in PEGP_CHROMIUM"
)
A4 = 718  # pixels between margins of 1 cm


def test_every_link_and_anchor_leads_somewhere(book):
    assert check_site.broken_links(book.html) == []


def test_every_page_renders_at_desktop_and_phone_widths(book):
    assert check_site.page_faults(book.html) == []


def test_search_finds_a_chapter(book):
    with check_site.browse(book.html) as (tab, base, faults):
        tab.goto(f"{base}search.html?q=trajectory")
        tab.locator("#search-results a[href*='01_data']").first.click()
        tab.wait_for_url("**/01_data.html*")
        assert "The problem and the data" in tab.title()
        assert faults == []


def test_the_menu_opens_on_a_phone(book):
    with check_site.browse(book.html) as (tab, base, _):
        tab.set_viewport_size({"width": check_site.WIDTHS["phone"], "height": 700})
        tab.goto(f"{base}book/index.html")
        tab.locator("button.primary-toggle:visible").first.click()
        tab.locator(".bd-docs-nav a[href*='01_data']").click(timeout=15_000)
        tab.wait_for_url("**/01_data.html")
        assert "The problem and the data" in tab.title()


def test_hiding_the_sidebar_widens_the_page_and_cuts_nothing(book):
    with check_site.browse(book.html) as (tab, base, _):
        tab.set_viewport_size({"width": 1100, "height": 700})
        tab.goto(f"{base}book/command.html")
        before = tab.locator("article").bounding_box()
        tab.locator("button.primary-toggle:visible").first.click()
        tab.locator(".bd-sidebar-primary").wait_for(state="hidden")
        after = tab.locator("article").bounding_box()
        assert after["x"] >= 0 and after["width"] > before["width"]


def test_a_chapter_prints_whole_tables(book):
    (page,) = book.html.glob("notebooks/*_own_data.html")
    with check_site.browse(book.html) as (tab, base, _):
        tab.set_viewport_size({"width": A4, "height": 1000})
        tab.emulate_media(media="print")
        tab.goto(f"{base}notebooks/{page.name}")
        spare = tab.locator("article table:visible").evaluate_all(
            "(tables) => tables.map((table) => innerWidth - table.getBoundingClientRect().right)"
        )
        assert spare and min(spare) >= 0


def test_going_back_leaves_each_control_and_its_picture_in_agreement(book):
    with check_site.browse(book.html) as (tab, base, _):

        def away_and_back():
            tab.goto(f"{base}book/command.html")
            tab.go_back()

        tab.goto(f"{base}notebooks/04_kernels.html")
        tab.locator("#kernel-speed").fill("10")
        away_and_back()
        label = tab.locator("#kernel-play label span").text_content().replace("−", "-")
        assert float(label) == float(tab.locator("#kernel-speed").input_value())

        tab.goto(f"{base}book/play.html")
        tab.locator("[data-kernel=waves]").click()
        away_and_back()
        tab.wait_for_selector("#play[aria-busy=false]")
        chosen = tab.locator("#play input:checked").get_attribute("aria-label")
        assert chosen in tab.locator("#play [role=status]").text_content()


def test_the_checks_notice_a_spoilt_page(book, tmp_path):
    shutil.copytree(book.html / "_static", tmp_path / "_static")
    (tmp_path / "page.html").write_text(
        r"""<script src="_static/mathjax/tex-chtml.js"></script><article>
        <p class="math">\(\frac{1}\)</p> <p class="math">\(\nonsense\)</p>
        <p class="math">x^2</p> <p>$y$</p> <img src="gone.png">
        <a href="#nowhere">a</a> <a href="gone.html">b</a> <p style="width: 600px">wide</p>
        <div style="overflow: auto"><table style="width: 600px"><td>cut</td></table></div>
        <p class="sideways">Scroll</p><div>narrow</div>
        </article>"""
    )
    (tmp_path / "_modules").mkdir()
    (tmp_path / "_modules" / "code.html").write_text('<a href="../page.html#name">[docs]</a>')
    found = "\n".join(check_site.broken_links(tmp_path) + check_site.page_faults(tmp_path))
    for fault in (
        "broken link #nowhere",
        "broken link gone.html",
        "code.html: broken link ../page.html#name",
        "(phone): no sign that it scrolls: cut",
        "said to scroll, but it fits: narrow",
        "bad mathematics: Missing argument",
        r"bad mathematics: \nonsense",
        "unrendered mathematics: x^2",
        "unrendered markup: $y$",
        "broken image",
        "no alt text",
        "(phone): sideways overflow",
    ):
        assert fault in found
    assert "(desktop): sideways" not in found
