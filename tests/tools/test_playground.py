"""The playground in Chromium. Screenshots go to build/screenshots."""

import json
import re
import subprocess

import httpx
import pytest
from playwright.sync_api import expect as see

from tests.support.harness import MCASH, program
from token_broker_tools.demo.app import expect
from token_broker_tools.project import ROOT

SHOTS = ROOT / "build/screenshots"
see.set_options(timeout=30_000)


PHONE = {"width": 375, "height": 667}
# Each provider's buttons, what the user presses after each, and how it ends.
APPROVE, ELSEWHERE = ("Approve",), ("Open the provider's app", "Approve")
JOURNEYS = {
    ("psd2.magnet", "Show my accounts"): (APPROVE, "250000 HUF"),
    ("psd2.berlin", "Pay"): (APPROVE, "PaidToExample shop"),
    ("psd2.redirect", "Pay"): (APPROVE, "ACSP → ACSC"),
    ("psd2.decoupled", "Show my accounts"): (ELSEWHERE, "250000 HUF"),
    ("psd2.twostep", "Show my accounts"): (APPROVE * 2, "250000 HUF"),
    ("checkout.main", "Verify my identity"): (APPROVE, "Testihenkilö Åäö"),
    ("checkout.op", "Verify my identity"): (APPROVE, "Identity verified"),
    ("oauth.main", "Log in"): (APPROVE, "Buy milk"),
    ("oauth.main", "Get the server's report"): ((), "Logins at the provider1"),
    ("oauth.fapi", "Log in"): (APPROVE, "Buy milk"),
    ("worldline.main", "Transfer"): ((), "Processed"),
    ("mcash.main", "Log in"): (APPROVE, "Testkunde"),
    ("mcash.settle", "Pay"): (ELSEWHERE, "49.00 NOKStatusauth"),
    ("merchant.paytrail", "Pay"): (APPROVE, "The webhook saysok"),
}


@pytest.fixture
def page(browser, live):
    with browser.new_context(
        viewport={"width": 1280, "height": 790}, permissions=["clipboard-read", "clipboard-write"]
    ) as context:
        page, errors, urls = context.new_page(), [], []
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda request: urls.append(request.url))
        page.goto(live.url)
        see(page.get_by_role("button", name="Show my accounts")).to_be_visible()
        yield page
        assert errors == [] and all(url.startswith("http://127.0.0.1:") for url in urls)


def press(page, label):
    """The button must be in sight, with no scrolling."""
    if label == "Approve":
        button = page.frame_locator("iframe:not(.answered)").get_by_role("button", name=label)
    else:
        button = page.locator("#phone").get_by_role("button", name=label, exact=True)
    see(button).to_be_in_viewport(ratio=1)
    if label == "Approve":
        page.locator("iframe").evaluate("frame => frame.classList.add('answered')")
        button = page.frame_locator("iframe").get_by_role("button", name=label)
    button.click()


def play(page, provider, journey, presses=None):
    page.get_by_label("Provider", exact=True).select_option(provider)
    page.evaluate("scrollTo(0, 0)")
    for label in (journey, *(JOURNEYS[provider, journey][0] if presses is None else presses)):
        press(page, label)
    return page.locator("#screen")


def switch(page, label, on):
    with page.expect_response("**/switches"):
        page.get_by_label(label).set_checked(on)


def test_each_journey_ends_in_its_result_at_phone_width(page, live):
    page.set_viewport_size(PHONE)
    assert set(page.locator("#provider option").all_text_contents()) == {provider for provider, _ in JOURNEYS}
    for (provider, journey), (_, result) in JOURNEYS.items():
        screen = play(page, provider, journey)
        if provider == "merchant.paytrail":
            see(page.locator("#sequence")).to_contain_text("provider→WebhookInbox")
            live.tick(schedules=False)
        see(screen).to_contain_text(result)
        for button in page.locator("#phone").get_by_role("button").all():
            see(button).to_be_in_viewport(ratio=1)
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["width"]
        assert not re.search(r"/\{\w+\+?\}|state=", page.locator("#sequence").text_content())
        page.screenshot(path=SHOTS / f"phone-{provider}.png")
    press(page, "Refund")
    see(screen).to_contain_text("Refunded")


@pytest.mark.parametrize("width", [375, 700, 1280])
def test_no_label_is_cut(page, width):
    page.set_viewport_size({"width": width, "height": 700})
    spare_room = """select => {
      const copy = select.cloneNode(true);
      copy.style.cssText = "position: absolute; width: auto";
      select.after(copy);
      return select.offsetWidth - copy.offsetWidth;
    }"""
    assert [page.locator(each).evaluate(spare_room) >= 0 for each in ("select#user", "select#provider")] == [True] * 2


def test_the_calls_show_real_urls_and_no_secret(page, live):
    see(play(page, "checkout.main", "Verify my identity")).to_contain_text("Identity verified")
    live.tick(schedules=False)
    for part in (f"GET {live.url}/v1/return/checkout/main", "KMS", "decrypt", "/oauth/token", "identity.verified"):
        see(page.locator("#sequence")).to_contain_text(part)
    shown = page.locator("body").text_content()
    assert '"ticket": "••••••"' in shown and re.search(r"/v1/checkout/main/flows/[0-9a-f]{32}/complete", shown)
    assert not [
        each for each in live.sims.checkout.confidential if each[:5] in ("acces", "code-", "01017") and each in shown
    ]
    see(play(page, "psd2.redirect", "Pay")).to_contain_text("ACSP → ACSC")
    live.tick(schedules=False)
    see(page.locator("#sequence")).to_contain_text("payment.updated")
    page.screenshot(path=SHOTS / "desktop.png")


def test_a_real_browser_carries_a_form_post_back(page, live):
    live.configure("oauth.main", response_mode="form_post")
    see(play(page, "oauth.main", "Log in")).to_contain_text("maija@example.com")
    see(page.locator("#sequence")).to_contain_text(f"POST {live.url}/v1/return/oauth/main")


def test_a_copied_call_runs_as_curl(page):
    see(play(page, "worldline.main", "Transfer")).to_contain_text("Processed")
    page.get_by_role("button", name="Copy as curl").first.click()
    see(page.get_by_role("button", name="Copied")).to_be_visible()
    program("curl")
    command = page.evaluate("navigator.clipboard.readText()") + " --noproxy '*'"
    assert (
        json.loads(subprocess.run(["sh", "-c", command], capture_output=True, check=True).stdout)["token_type"]
        == "Bearer"
    )


def test_each_switch_shows_and_explains_what_it_caused(page):
    for label, provider, journey, result in (
        ("User cancels", "checkout.op", "Verify my identity", "denied"),
        ("Token has expired", "psd2.magnet", "Show my accounts", "409 reauthorization_required"),
        ("Callback is forged", "mcash.settle", "Pay", "Your payment"),
        ("Callback is forged", "merchant.paytrail", "Pay", "Paytrail saysok"),
        ("Provider is down", "checkout.main", "Verify my identity", "503 provider_unavailable"),
    ):
        switch(page, label, on=True)
        see(play(page, provider, journey)).to_contain_text(result)
        see(page.locator("#why")).to_have_text(re.compile(f"^{label}. "))
        page.screenshot(path=SHOTS / f"switch-{provider}.png")
        switch(page, label, on=False)
    press(page, "Try again")
    see(page.locator("#screen")).to_contain_text("Identity verified")


def test_a_stolen_token_is_refused_while_the_app_goes_on(page):
    page.get_by_label("Login token is stolen").check()
    for provider, journey in (("worldline.main", "Transfer"), ("psd2.decoupled", "Show my accounts")):
        see(play(page, provider, journey)).to_contain_text(JOURNEYS[provider, journey][1])
        see(page.locator("#why")).to_contain_text("401 with no proof, 403 with another key, 401 with a copied proof")
        see(page.locator("#sequence")).to_contain_text("the DPoP proof was used before")
    page.locator("#sequence").evaluate("list => list.scrollTop = 0")
    page.screenshot(path=SHOTS / "stolen.png")
    page.set_viewport_size(PHONE)
    page.screenshot(path=SHOTS / "phone-stolen.png", full_page=True)


def test_it_works_by_keyboard(page):
    for key in ("Tab", "Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    see(page.locator("iframe")).to_be_focused()
    for key in ("Tab", "Enter"):
        page.keyboard.press(key)
    see(page.locator("#screen")).to_contain_text("Your accounts")
    for key in ("Tab", "Tab", "Enter"):
        page.keyboard.press(key)
    see(page.locator("#screen")).to_contain_text("Disconnected")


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
        play(page, "psd2.magnet", "Show my accounts", presses=())
    see(play(page, "worldline.main", "Transfer")).to_contain_text("Processed")
    held[0].continue_()
    see(page.locator("#sequence")).to_contain_text("Psd2Authorize")
    assert "Processed" in page.locator("#screen").text_content()
