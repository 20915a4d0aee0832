"""The playground in Chromium. Screenshots go to build/screenshots."""

import json
import subprocess

import httpx
import pytest
from playwright.sync_api import expect as see

from tests.support.harness import MCASH, program
from token_broker_tools.demo.app import expect
from token_broker_tools.project import ROOT

SHOTS = ROOT / "build/screenshots"
see.set_options(timeout=30_000)


@pytest.fixture
def page(browser, live):
    with browser.new_context(
        viewport={"width": 1280, "height": 790}, permissions=["clipboard-read", "clipboard-write"]
    ) as context:
        page, errors, urls = context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        page.goto(live.url)
        see(page.get_by_role("button", name="Start")).to_be_enabled()
        yield page
        assert errors == [] and all(url.startswith("http://127.0.0.1:") for url in urls)


def play(page, journey, approve=True):
    page.get_by_label("Provider", exact=True).select_option(journey)
    page.get_by_role("button", name="Start").click()
    if approve:
        page.frame_locator("iframe").get_by_role("button", name="Approve").click()
    return page.locator("#screen")


def test_each_journey_ends_in_its_result(page, live):
    for journey, result in (
        ("psd2.magnet: accounts", "250000 HUF"),
        ("psd2.magnet: payment", "ACSC"),
        ("mcash.main: login", "Testkunde"),
        ("mcash.settle: permission and payment", "49.00 NOK"),
        ("worldline.main: transfer", "Processed"),
        ("oauth.main: login", "Buy milk"),
        ("checkout.main: identity", "Testihenkilö Åäö"),
    ):
        see(play(page, journey, approve="worldline" not in journey)).to_contain_text(result)
        live.tick(schedules=False)
        see(page.locator("#sequence")).to_contain_text("WorldlineToken" if "worldline" in journey else "flow.completed")
    for part in ("CheckoutIdentity", "KMS", "decrypt", "/oauth/token", "identity.verified"):
        see(page.locator("#sequence")).to_contain_text(part)
    shown = page.locator("body").text_content()
    assert '"ticket": "••••••"' in shown and "state=" not in shown
    assert not [
        each for each in live.sims.checkout.confidential if each[:5] in ("acces", "code-", "01017") and each in shown
    ]
    page.screenshot(path=SHOTS / "desktop.png")


def test_a_real_browser_carries_a_form_post_back(page, live):
    live.configure("oauth.main", response_mode="form_post")
    see(play(page, "oauth.main: login")).to_contain_text("maija@example.com")
    see(page.locator("#sequence")).to_contain_text("POST /v1/return/")
    see(page.locator("#sequence")).to_contain_text("/api/notes")
    page.screenshot(path=SHOTS / "openid.png")
    see(play(page, "oauth.main: client credentials", approve=False)).to_contain_text("Logins at the provider1")


def test_a_copied_call_runs_as_curl(page):
    see(play(page, "worldline.main: transfer", approve=False)).to_contain_text("Processed")
    page.get_by_role("button", name="Copy as curl").first.click()
    see(page.get_by_role("button", name="Copied")).to_be_visible()
    program("curl")
    command = page.evaluate("navigator.clipboard.readText()") + " --noproxy '*'"
    assert (
        json.loads(subprocess.run(["sh", "-c", command], capture_output=True, check=True).stdout)["token_type"]
        == "Bearer"
    )


def test_each_switch_shows_its_error(page):
    for switch, journey, where, result in (
        ("User cancels", "checkout.op: identity", "#screen", "denied"),
        ("Token has expired", "psd2.magnet: accounts", "#screen", "409 reauthorization_required"),
        ("Callback is forged", "mcash.main: permission and payment", "#sequence", "McashCallback401"),
        ("Provider is down", "checkout.main: identity", "#screen", "503 provider_unavailable"),
    ):
        page.get_by_label(switch).check()
        play(page, journey)
        see(page.locator(where)).to_contain_text(result)
        with page.expect_response("**/switches"):
            page.get_by_label(switch).uncheck()
    page.screenshot(path=SHOTS / "error.png")
    page.get_by_role("button", name="Try again").click()
    see(page.locator("#screen")).to_contain_text("Identity verified")


def test_it_works_by_keyboard_at_phone_width(page):
    page.set_viewport_size({"width": 360, "height": 740})
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    see(page.locator("iframe")).to_be_focused()
    page.screenshot(path=SHOTS / "phone-consent.png", full_page=True)
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    see(page.locator("#screen")).to_contain_text("Your accounts")
    see(page.locator("#sequence")).to_contain_text("Psd2Proxy")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.screenshot(path=SHOTS / "phone.png", full_page=True)


def test_the_return_pages_button_opens_the_app(page, live):
    page.set_viewport_size({"width": 360, "height": 640})
    flow = live.phone.start(
        MCASH, scopes=[], return_mode="page", language="fi", return_uri=f"{live.url}/playground/return"
    )
    page.goto(flow["authorize_url"])
    page.get_by_role("button", name="Approve").click()
    button = page.get_by_role("link", name="Avaa sovellus")
    see(button).to_have_css("display", "block")  # so the page's own policy lets its style through
    page.screenshot(path=SHOTS / "return.png")
    with page.expect_request("**/playground/return?*") as opened:
        button.click()
    assert "referer" not in opened.value.all_headers()
    expect(live.phone.complete(MCASH, flow, httpx.URL(opened.value.url).params["ticket"]), 200)


def test_an_abandoned_journey_leaves_the_screen_to_the_next(page):
    held = []
    page.route("**/v1/psd2/magnet/flows", lambda route: held.append(route))
    with page.expect_request("**/v1/psd2/magnet/flows"):
        play(page, "psd2.magnet: accounts", approve=False)
    see(play(page, "worldline.main: transfer", approve=False)).to_contain_text("Processed")
    held[0].continue_()
    see(page.locator("#sequence")).to_contain_text("Psd2Authorize")
    assert "Processed" in page.locator("#screen").text_content()
