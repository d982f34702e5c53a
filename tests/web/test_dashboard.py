"""The dashboard in headless Chromium, against a live cluster."""

import itertools
import math
import os
import random
import shutil
import signal

import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver import ActionChains
from selenium.webdriver.support.wait import WebDriverWait

from easm_ryu.lab.controllers import LabCluster
from easm_ryu.lab.fabric import open_fabric
from easm_ryu.topology.model import Switch, Topology

HOSTILE = "<img src=x onerror=alert(1)>"
TWIN_A, TWIN_B = 2**63 + 1, 2**63 + 2  # one number, to JavaScript
TOPOLOGY = Topology(
    "test",
    (Switch(1, HOSTILE), Switch(2, "Two"), Switch(TWIN_A, "Twin A"), Switch(TWIN_B, "Twin B")),
    ((1, 2), (2, TWIN_A), (TWIN_A, TWIN_B)),
)
FLAGS = [
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update", "--no-proxy-server"),
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--disable-dev-shm-usage",
]


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        give_up = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        give_up("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in FLAGS + ["--no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        yield browser


@pytest.fixture(scope="module")
def lab(browser):
    """Paused, so that switches move only when a test moves them."""
    with (
        open_fabric("builtin", TOPOLOGY) as fabric,
        LabCluster(TOPOLOGY, 2, sites=[1, TWIN_B], capacity=200) as cluster,
    ):
        cluster.serve(fabric)
        cluster.client.change("PUT", "pause")
        yield fabric, cluster


class Page:
    def __init__(self, browser):
        self.browser = browser

    def all(self, selector):
        return self.browser.find_elements("css selector", selector)

    def one(self, selector):
        return self.until(lambda: self.all(selector))[0]

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((e) => e.textContent)"
        return self.browser.execute_script(script, selector)

    def switch(self, dpid):
        return self.one(f'#map [data-dpid="{dpid:016x}"][cx]')

    def position(self, dpid):
        return [float(self.switch(dpid).get_attribute(axis)) for axis in ("cx", "cy")]

    def has_colour_of(self, dpid, controller):
        """Both are read in one script, since the page redraws the bars at any time."""
        script = """
            const found = [...arguments].map((selector) => document.querySelector(selector))
            return found.every(Boolean) && found.map((element) => getComputedStyle(element).fill)"""
        selectors = (
            f'#map [data-dpid="{dpid:016x}"][cx]',
            f'#controllers [value="{controller}"] .bar',
        )
        ours, theirs = self.until(lambda: self.browser.execute_script(script, *selectors))
        return ours == theirs

    def resize(self, width):
        metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)

    def until(self, condition):
        wait = WebDriverWait(self.browser, 30, 0.05, [StaleElementReferenceException])
        return wait.until(lambda _: condition())


@pytest.fixture
def page(browser, lab):
    page = Page(browser)
    page.resize(1400)
    browser.get(lab[1].url("c1"))
    page.switch(1)
    yield page
    # A script error or a breach of the content security policy lands here.
    assert [entry for entry in browser.get_log("browser") if entry["source"] != "network"] == []


def test_the_map_shows_each_switch_in_its_masters_colour(page, lab):
    _, cluster = lab
    masters = cluster.masters()
    assert set(masters.values()) == {"c1", "c2"}
    for (dpid, master), controller in itertools.product(masters.items(), ("c1", "c2")):
        assert page.has_colour_of(dpid, controller) == (controller == master)
    assert math.dist(page.position(TWIN_A), page.position(TWIN_B)) > 100
    assert "".join(p.get_attribute("d") for p in page.all("#map .links path")).count("M") == 3
    assert page.texts("#map .tag") == ["c1", "c2"]
    urls = page.browser.execute_script(
        "return performance.getEntriesByType('resource').map((entry) => entry.name)"
    )
    assert urls
    assert all(url.startswith(cluster.url("c1")) for url in urls)


def test_a_migration_is_listed_and_a_hostile_name_stays_text(page, lab):
    _, cluster = lab
    for target in "c2", "c1":
        cluster.migrate(1, target)
        page.until(lambda target=target: page.has_colour_of(1, target))
    reason = cluster.history("c1")[-1]["reason"]
    newest = [HOSTILE, "c2 → c1", f"manual{reason}"]
    page.until(lambda: page.texts("#migrations tr:first-child td")[1:4] == newest)
    ActionChains(page.browser).move_to_element(page.switch(1)).perform()
    page.until(lambda: page.texts("#tooltip b") == [HOSTILE])
    assert HOSTILE in page.texts("#map text")
    assert HOSTILE in page.texts("#controllers button")[0]
    assert page.all("main img") == []


def test_a_hot_spot_shows_in_sizes_the_chart_and_the_paused_plan(page, lab):
    fabric, _ = lab
    fabric.offer({1: 150, 2: 150}, limit_s=60)
    page.one('#controllers .over[value="c1"]')
    page.until(lambda: "c1 → c2" in page.texts("#planned .move"))
    assert page.one("#paused").is_displayed()
    assert float(page.switch(2).get_attribute("r")) > 2 * float(
        page.switch(TWIN_A).get_attribute("r")
    )

    def above_capacity(controller):
        line = page.one(f'#chart [data-controller="{controller}"]')
        return line.rect["y"] < page.one("#chart .capacity").rect["y"]

    page.until(lambda: above_capacity("c1") and not above_capacity("c2"))
    fabric.offer({})


def test_a_pin_and_a_switch_with_no_master_are_marked(page, lab):
    fabric, cluster = lab
    assert page.all("#map .pin, #map .orphan") == []
    cluster.client.change("PUT", "pins", "Two", controller="c1")
    fabric.connect({TWIN_B: []})
    page.one("#map .pin")
    page.until(lambda: "orphan" in page.switch(TWIN_B).get_attribute("class"))
    assert "1 with no master" in page.one("#figures").text
    cluster.client.change("DELETE", "pins", "Two")
    cluster.serve(fabric)


def test_search_zoom_and_pan(page):
    page.one("#search").send_keys(str(TWIN_B))
    page.until(lambda: page.texts("#map .labels > text") == ["Twin B"])
    fitted, gap = page.position(2), math.dist(page.position(2), page.position(TWIN_A))
    page.one("#zoom-in").click()
    page.until(lambda: math.dist(page.position(2), page.position(TWIN_A)) > 1.5 * gap)
    x, _ = page.position(2)
    ActionChains(page.browser).drag_and_drop_by_offset(page.one("#map"), 60, 0).perform()
    page.until(lambda: page.position(2)[0] == pytest.approx(x + 60, abs=1))
    page.one("#zoom-fit").click()
    page.until(lambda: page.position(2) == fitted)


def test_the_map_stays_put_when_the_page_grows_a_scrollbar(page):
    script = """
        Object.assign(document.body.style, {height: arguments[0], contain: "paint"})
        return document.querySelector("#map").getBoundingClientRect().width"""
    short, tall = (page.browser.execute_script(script, height) for height in ("50vh", "200vh"))
    assert short == tall


def test_a_phone_needs_no_sideways_scrolling(page):
    page.resize(360)
    page.until(lambda: page.one("#map").rect["width"] < 360)
    assert page.browser.execute_script("return document.documentElement.scrollWidth") <= 360


@pytest.mark.parametrize("located", [1, 0.5, 0])
def test_754_switches_each_get_a_place_near_their_neighbours(page, located):
    draw = random.Random(1)
    grid = list(itertools.product(range(26), range(29)))
    switches = [
        {"lat": row, "lon": (350 + column) % 360 - 180}  # astride the date line
        if draw.random() < located
        else {"lat": None, "lon": None}
        for row, column in grid
    ]
    links = [
        (a, b)
        for a, b in itertools.combinations(range(len(grid)), 2)
        if math.dist(grid[a], grid[b]) == 1
    ]
    places = page.browser.execute_script(
        "return import('./static/layout.js').then(({layOut}) => layOut(...arguments))",
        switches,
        links,
    )
    points = [(place["x"], place["y"]) for place in places]
    assert len(set(points)) == len(switches)
    longest_link = max(math.dist(points[a], points[b]) for a, b in links)
    assert longest_link < math.dist(points[0], points[-1]) / 15


def test_it_says_when_its_data_is_stale_and_recovers(page, lab):
    _, cluster = lab
    assert not page.one("#stale").is_displayed()
    cluster.processes["c1"].send_signal(signal.SIGSTOP)  # harder than a crash: requests just hang
    try:
        page.until(lambda: "This data is stale. The last update from c1" in page.one("#stale").text)
        assert len(page.all("#map .switches circle")) == 4, "the last picture stays"
    finally:
        cluster.processes["c1"].send_signal(signal.SIGCONT)
    page.until(lambda: not page.one("#stale").is_displayed())
    assert page.texts("#freshness") == ["Live"]
