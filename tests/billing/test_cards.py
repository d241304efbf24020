from datetime import timedelta
from urllib.parse import urlsplit

import pytest
from django.utils import timezone

from accounts.tenancy import seller_scope
from billing.cards.renewals import charge_cards
from billing.models import BillingSettings, CardAttempt
from billing.tasks import FOLLOW_FIRST_INVOICES
from tests.billing.helpers import at, price
from tests.support.pages import member, text_of
from tests.support.shop import close_periods, run_jobs
from tests.support.stripe import SECRET_KEY, WEBHOOK_SECRET, FakeStripe, send_event, unknown_parameters
from tests.support.waiting import at_once


@pytest.fixture
def stripe(clock, shop, settings):
    shop.plan("basic", price=price(100))
    assert shop.api("PUT", "seller/stripe", {"secret_key": SECRET_KEY, "webhook_secret": WEBHOOK_SECRET}).ok
    with FakeStripe() as fake:
        settings.STRIPE_URL = fake.url
        yield fake


def collect():
    close_periods()
    charge_cards(timezone.now())


def save_card(shop, stripe, customer):
    assert send_event(shop, stripe.complete(shop.post(f"accounts/{customer.account}/card")["url"])) == 204


def statuses(customer):
    return [invoice["status"] for invoice in customer.invoices()]


@pytest.mark.no_sql
def test_the_fake_knows_a_parameter_that_stripe_has_dropped():
    sent = ["payment_method_types[0]", "line_items[0][price_data][colour]", "line_items[0][quantity]", "metadata[any]"]
    assert unknown_parameters("checkout/sessions", sent) == sent[:2]


def test_checkout_starts_a_pending_subscription_and_the_saved_card_pays_the_renewal(clock, shop, stripe):
    owner = member(shop, shop.account()["id"])
    owner.submit("/plans/basic/subscribe")
    page = owner.submit(f"/invoices/{shop.list('invoices')[0]['id']}/pay")
    back = urlsplit(stripe.latest("checkout.session")["sent"]["success_url"]).path
    assert "has not confirmed" in text_of(owner.get(back, follow=True))
    stripe.complete(page)
    assert "Your payment has arrived. New key" in text_of(owner.get(back, follow=True))
    owner.post(owner.get(back).url, {"name": "First key"})
    assert owner.get(back).url == f"/invoices/{shop.list('invoices')[0]['id']}"
    assert shop.list("subscriptions")[0]["standing"] == "active"
    assert "Visa ending in 4242" in owner.read("/invoices")
    clock.move_to(at(2))
    close_periods()
    (renewal,) = shop.list("invoices?status=open")
    said = member(shop, renewal["account"]).read(f"/invoices/{renewal['id']}")
    assert "We will charge $100.00 to your Visa ending in 4242." in said
    collect()
    assert ([invoice["status"] for invoice in shop.list("invoices")], stripe.charges) == (
        ["paid"] * 2,
        [(10000, "usd")] * 2,
    )


def test_an_imported_stripe_customers_card_pays_its_first_invoice(clock, shop, stripe):
    stripe.add_customer("cus_kept", cards=["1111", "2222"], default="2222")
    rows = "A,a@example.com,basic,2030-02-01,cus_kept\nB,b@example.com,basic,2030-02-01,cus_gone\n"
    assert shop.api("POST", "imports", data=f"name,email,plan,paid_until,stripe_customer\n{rows}").ok
    run_jobs()
    clock.move_to(at(2, 2))
    collect()
    assert (stripe.charges, sorted(one["status"] for one in shop.list("invoices"))) == (
        [(10000, "usd")],
        ["open", "paid"],
    )
    assert "ending in 2222" in member(shop, shop.list("accounts?email=a@example.com")[0]["id"]).read("/invoices")


def test_a_saved_card_starts_a_subscription_with_nothing_due(shop, stripe):
    shop.plan("basic", price=price(unit=1))
    owner = member(shop, shop.account()["id"])
    owner.submit("/plans/basic/subscribe")
    send_event(shop, stripe.complete(owner.submit("/card/save")))
    assert (shop.list("subscriptions")[0]["standing"], stripe.charges) == ("active", [])


@pytest.mark.parametrize("terms", [price(100), price(unit=1)])
def test_a_card_starts_a_change_from_a_free_plan(shop, stripe, terms):
    shop.plan("free")
    shop.plan("basic", price=terms)
    customer = shop.customer("free")
    owner = member(shop, customer.account)
    owner.submit(f"/subscriptions/{customer.subscription}/plan", plan="basic")
    assert customer.me()["plan"] == "free"
    page = next((f"/invoices/{invoice['id']}/pay" for invoice in customer.invoices()), "/card/save")
    send_event(shop, stripe.complete(owner.submit(page)))
    assert (customer.me()["plan"], statuses(customer)) == ("basic", ["paid"] if terms["fee"] else [])


def test_a_first_invoice_is_not_voided_under_a_customer_who_is_paying_it(clock, shop, stripe):
    account = shop.account()["id"]
    member(shop, account).submit("/plans/basic/subscribe")
    clock.move_to(at(1, 29) - timedelta(minutes=1))
    page = member(shop, account).submit(f"/invoices/{shop.list('invoices')[0]['id']}/pay")
    clock.shift(120)
    FOLLOW_FIRST_INVOICES.run(wait=True)
    send_event(shop, stripe.complete(page))
    assert shop.list("subscriptions")[0]["standing"] == "active"


def test_a_webhook_that_is_early_repeated_or_races_the_job_has_one_effect(clock, shop, stripe):
    customer = shop.customer()
    page = shop.post(f"accounts/{customer.account}/card", invoice=customer.invoices()[0]["id"])["url"]
    send_event(shop, stripe.latest("checkout.session") | {"status": "complete"})
    assert statuses(customer) == ["open"]
    session = stripe.complete(page)
    clock.shift(timedelta(minutes=5))
    at_once(
        collect, *[lambda: send_event(shop, session)] * 3, lambda: send_event(shop, stripe.latest("payment_intent"))
    )
    assert ([payment["amount"] for payment in shop.list("payments")], customer.balance()) == (["100.00"], "0.00")


def test_a_webhook_must_be_signed_with_this_sellers_secret_just_now(shop, stripe):
    customer = shop.customer()
    session = stripe.complete(
        shop.post(f"accounts/{customer.account}/card", invoice=customer.invoices()[0]["id"])["url"]
    )
    reseller = shop.reseller("acme")
    reseller.api("PUT", "seller/stripe", {"secret_key": SECRET_KEY, "webhook_secret": "whsec_theirs"})
    attempts = [send_event(shop, session, secret="whsec_theirs"), send_event(shop, session, age=301)]
    assert (attempts, send_event(reseller, session, secret="whsec_theirs"), statuses(customer)) == (
        [400, 400],
        204,
        ["open"],
    )


def test_racing_jobs_charge_once(shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    at_once(*[collect] * 4)
    assert (statuses(customer), len(stripe.charges)) == (["paid"], 1)


def test_a_lost_answer_is_asked_for_again_under_the_same_key(clock, shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    stripe.loses_answers = True
    collect()
    assert (statuses(customer), len(stripe.charges)) == (["open"], 1)
    stripe.loses_answers = False
    clock.shift(timedelta(minutes=5))
    collect()
    assert (statuses(customer), len(stripe.charges)) == (["paid"], 1)


def test_once_stripe_has_forgotten_the_key_only_its_webhook_settles_the_charge(clock, shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    stripe.loses_answers = True
    collect()
    stripe.loses_answers, stripe.answers = False, {}
    clock.shift(timedelta(days=2))
    collect()
    assert (statuses(customer), len(stripe.charges)) == (["open"], 1)
    send_event(shop, stripe.latest("payment_intent"))
    assert statuses(customer) == ["paid"]


def test_a_key_that_may_charge_but_not_read_charges_once(clock, shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    for stripe.refuses_reading in (True, True, False):
        collect()
        clock.shift(timedelta(days=2))
    assert (statuses(customer), len(stripe.charges)) == (["paid"], 1)


def test_a_refund_that_cannot_be_read_back_is_not_called_failed(clock, shop, stripe):
    save_card(shop, stripe, shop.customer())
    collect()
    refunds = f"payments/{shop.list('payments')[0]['id']}/refunds"
    shop.post(refunds, amount="30")
    stripe.refuses_reading = True
    collect()
    assert shop.api("POST", refunds, {"amount": "30"}).status_code == 409
    stripe.refuses_reading = False
    clock.shift(timedelta(minutes=5))
    collect()
    assert sorted(payment["amount"] for payment in shop.list("payments")) == ["-30.00", "100.00"]


def test_a_key_that_stops_working_after_a_lost_answer_brings_no_second_charge(clock, shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    stripe.loses_answers = True
    collect()
    stripe.loses_answers = False
    for key, wait in (("sk_test_rolled", 5), (SECRET_KEY, 5), (SECRET_KEY, 2000)):
        shop.api("PUT", "seller/stripe", {"secret_key": key, "webhook_secret": WEBHOOK_SECRET})
        clock.shift(timedelta(minutes=wait))
        collect()
    assert (statuses(customer), len(stripe.charges)) == (["paid"], 1)


def test_a_charge_that_a_wrong_key_never_made_is_tried_again(clock, shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    for key in ("sk_test_rolled", SECRET_KEY):
        shop.api("PUT", "seller/stripe", {"secret_key": key, "webhook_secret": WEBHOOK_SECRET})
        collect()
        clock.shift(timedelta(days=1))
    assert (statuses(customer), len(stripe.charges)) == (["paid"], 1)


def test_requests_that_stripe_keeps_failing_hold_up_no_other(clock, shop, stripe, monkeypatch):
    for _ in range(3):
        save_card(shop, stripe, shop.customer())
    with monkeypatch.context() as patched:
        patched.setattr("billing.cards.attempts.advance", lambda *_: None)
        collect()
    with seller_scope(shop.seller.id):
        stripe.breaks_on = set(sorted(CardAttempt.objects.filter(kind="renewal").values_list("id", flat=True))[:2])
    for _ in range(3):
        clock.shift(timedelta(minutes=5))
        collect()
    assert len(stripe.charges) == 1


def test_a_failed_payment_whose_error_has_no_code_is_a_decline(shop, stripe):
    save_card(shop, stripe, shop.customer())
    stripe.loses_answers = True
    collect()
    intent = stripe.latest("payment_intent")
    intent |= {"status": "requires_payment_method", "last_payment_error": {"type": "api_error"}}
    assert send_event(shop, intent) == 204
    assert "could not be charged (declined)" in member(shop).read(f"/invoices/{shop.list('invoices')[0]['id']}")


def test_a_declined_card_is_retried_three_times_each_under_a_key_of_its_own(clock, shop, stripe, mailbox):
    declined = shop.customer()
    save_card(shop, stripe, declined)
    stripe.declines_with, before = "card_declined", len(stripe.answers)
    for _ in range(12):
        collect()
        clock.shift(timedelta(days=1))
    assert (len(stripe.answers) - before, statuses(declined)) == (4, ["open"])
    assert "Your card could not be charged" in mailbox.subjects(declined.email)


def test_a_retry_can_succeed(clock, shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    for answer in ("card_declined", None):
        stripe.declines_with = answer
        collect()
        clock.shift(timedelta(days=1))
    assert statuses(customer) == ["paid"]


@pytest.mark.parametrize("codes", [("authentication_required", None), ("card_declined", "authentication_required")])
def test_when_the_bank_wants_authentication_the_customer_gets_a_pay_link(clock, shop, stripe, mailbox, codes):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    stripe.declines_with, stripe.decline_code = codes
    (mail,) = [mail for mail in mailbox.to(customer.email) if "confirm a payment" in mail["Subject"]]
    assert f"/invoices/{customer.invoices()[0]['id']}" in mail.get_body("html").get_content()
    asked = len(stripe.answers)
    clock.shift(timedelta(days=5))
    collect()
    assert len(stripe.answers) == asked


@pytest.mark.parametrize(
    ("currency", "fee", "on_the_wire"),
    [("USD", "10.00", 1000), ("JPY", "80", 80), ("ISK", "5", 500), ("UGX", "5", 500), ("KWD", "100.500", 100500)],
)
def test_amounts_go_in_stripes_own_units(shop, stripe, currency, fee, on_the_wire):
    shop.plan("basic", price=price(fee, currency=currency))
    save_card(shop, stripe, shop.customer())
    collect()
    assert (stripe.charges, shop.list("payments")[0]["amount"]) == ([(on_the_wire, currency.lower())], fee)


def test_an_amount_too_small_for_a_card_cuts_nobody_off_and_goes_with_the_next(clock, shop, stripe):
    shop.plan("basic", price=price("0.30"))
    customer = shop.customer()
    save_card(shop, stripe, customer)
    collect()
    clock.move_to(at(2))
    assert customer.call().status_code == 200
    collect()
    assert (stripe.charges, statuses(customer)) == ([(60, "usd")], ["paid", "paid"])


def test_refunds_from_here_and_from_stripe_are_each_booked_once(shop, stripe):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    collect()
    shop.post(f"payments/{shop.list('payments')[0]['id']}/refunds", amount="30")
    collect()
    stripe.refund(stripe.latest("payment_intent")["id"], 500)
    for _ in range(2):
        send_event(shop, stripe.latest("charge"))
    assert sorted(payment["amount"] for payment in shop.list("payments")) == ["-30.00", "-5.00", "100.00"]
    assert customer.balance() == "0.00"


def test_keys_are_encrypted_and_a_wrong_one_is_in_no_log_or_page(shop, stripe, caplog):
    with seller_scope(shop.seller.id):
        assert SECRET_KEY not in str(BillingSettings.objects.values().get()) + str(shop.get("seller/stripe"))
    member(shop).submit("/settings/billing/stripe", secret_key="sk_test_wrong", webhook_secret=WEBHOOK_SECRET)
    page = text_of(member(shop, shop.account()["id"]).post("/card/save"))
    assert "not possible right now" in page
    assert "sk_test" not in page + caplog.text


def test_one_invoice_has_one_way_of_being_paid_at_a_time(clock, shop, stripe):
    customer = shop.customer()
    checkout = f"accounts/{customer.account}/card", {"invoice": customer.invoices()[0]["id"]}
    assert len({shop.post(checkout[0], **checkout[1])["url"] for _ in range(2)}) == 1
    assert int(stripe.latest("checkout.session")["sent"]["expires_at"]) == at(1).timestamp() + 45 * 60
    save_card(shop, stripe, customer)
    stripe.loses_answers = True
    for charges in (0, 1):
        collect()
        assert len(stripe.charges) == charges
        clock.shift(timedelta(hours=1))
    assert shop.api("POST", *checkout).status_code == 409


def test_saving_a_card_does_not_buy_a_plan_that_was_left_unpaid(shop, stripe):
    owner = member(shop, shop.account()["id"])
    owner.submit("/plans/basic/subscribe")
    send_event(shop, stripe.complete(owner.submit("/card/save")))
    collect()
    assert (stripe.charges, shop.list("subscriptions")[0]["standing"]) == ([], "pending")


def test_a_currency_with_three_decimals_is_charged_in_tens_and_the_excess_is_credit(shop, stripe):
    shop.plan("basic", price=price("100.124", currency="KWD"))
    save_card(shop, stripe, customer := shop.customer())
    collect()
    assert (stripe.charges, customer.balance("KWD")) == ([(100130, "kwd")], "-0.006")


@pytest.mark.parametrize(
    ("advice", "code", "charges"),
    [("do_not_try_again", "generic_decline", 0), (None, "stolen_card", 0), ("try_again_later", "generic_decline", 1)],
)
def test_a_card_is_tried_again_only_if_the_bank_allows_it(clock, shop, stripe, mailbox, advice, code, charges):
    customer = shop.customer()
    save_card(shop, stripe, customer)
    stripe.declines_with, stripe.decline_code, stripe.advice_code = "card_declined", code, advice
    collect()
    assert "Your card could not be charged" in mailbox.subjects(customer.email)
    stripe.declines_with = None
    clock.shift(timedelta(days=10))
    collect()
    assert len(stripe.charges) == charges


def test_stripes_message_is_logged_without_the_key(shop, stripe, caplog):
    assert shop.api("PUT", "seller/stripe", {"secret_key": "sk_test_mistyped", "webhook_secret": WEBHOOK_SECRET}).ok
    assert shop.api("POST", f"accounts/{shop.customer().account}/card", {}).status_code == 409
    assert ("Invalid API Key provided: [hidden]" in caplog.text, "mistyped" in caplog.text) == (True, False)


def test_checkout_works_on_an_account_with_managed_payments(shop, stripe):
    stripe.manages_payments = True
    customer = shop.customer()
    for body in ({}, {"invoice": customer.invoices()[0]["id"]}):
        assert shop.api("POST", f"accounts/{customer.account}/card", body).ok
