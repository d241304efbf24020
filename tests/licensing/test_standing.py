import re
from datetime import UTC, datetime, timedelta

import pytest
from django.utils import timezone

from accounts.mail.delivery import send_due_mail
from licensing.periods import period_at
from licensing.subscriptions.notices import queue_due_notices
from tests.support.mail import body_of
from tests.support.pages import member
from tests.support.shop import refusal, run_jobs
from tests.support.waiting import at_once

END = datetime(2030, 2, 1, tzinfo=UTC)
SECOND, WEEK, GRACE = timedelta(seconds=1), timedelta(days=7), timedelta(hours=48)
REMINDER = "Your subscription to Basic ends on 1 Feb 2030"
URGENT = "Urgent: your calls stop on 3 Feb 2030, 00:00 UTC"
FINAL = "Your subscription to Basic has expired"


@pytest.fixture
def ending(clock, shop):
    return shop.customer(ends_at=END.isoformat())


@pytest.fixture
def through_smtp(smtp, settings):
    settings.EMAIL_BACKEND = "django.core.mail.backends.smtp.EmailBackend"
    settings.EMAIL_HOST, settings.EMAIL_PORT = "127.0.0.1", smtp.port
    return smtp


def test_each_edge_is_exact_to_the_second_and_sends_one_mail(clock, ending, mailbox):
    stages = [
        (END - WEEK - SECOND, "active", 200, []),
        (END - WEEK, "expiring", 200, [REMINDER]),
        (END - SECOND, "expiring", 200, [REMINDER]),
        (END, "grace", 200, [REMINDER, URGENT]),
        (END + GRACE - SECOND, "grace", 200, [REMINDER, URGENT]),
        (END + GRACE, "expired", 402, [REMINDER, URGENT, FINAL]),
        (END + 10 * WEEK, "expired", 402, [REMINDER, URGENT, FINAL]),
    ]
    for moment, standing, status, mails in stages:
        clock.move_to(moment)
        answer = ending.call()
        assert (ending.standing(), answer.status_code) == (standing, status)
        told = (answer.headers.get("Tollhouse-Standing"), answer.headers.get("Tollhouse-Expires"))
        assert told == ((standing, "2030-02-01T00:00:00Z") if standing in ("expiring", "grace") else (None, None))
        assert mailbox.subjects(ending.email) == mails
    assert refusal(answer) == (402, "subscription_expired")
    assert answer.json()["renew_url"].endswith(f"/subscriptions/{ending.subscription}")


def test_both_spans_are_the_plans(clock, shop, ending):
    shop.plan("basic", remind="1h", grace="0s")
    for moment, standing in [(END - 3601 * SECOND, "active"), (END - 3600 * SECOND, "expiring"), (END, "expired")]:
        clock.move_to(moment)
        assert ending.standing() == standing


def test_after_downtime_only_the_current_stage_goes_out_in_the_sellers_name(clock, shop, ending, mailbox):
    shop.patch("seller", name="Sample & Co")
    clock.move_to(END + SECOND)
    (mail,) = mailbox.to(ending.email)
    assert (mail["Subject"], mail["From"].addresses[0].display_name) == (URGENT, "Sample & Co")
    assert "at Sample & Co" in body_of(mail)
    assert "at Sample &amp; Co" in body_of(mail, "html")


def test_an_extension_restores_calls_at_once_and_rearms_the_mails(clock, ending, mailbox):
    clock.move_to(END + GRACE)
    assert (ending.call().status_code, mailbox.subjects(ending.email)) == (402, [FINAL])
    ending.change(ends_at="2030-03-01T00:00:00Z")
    assert ending.call().status_code == 200
    clock.move_to(datetime(2030, 2, 25, tzinfo=UTC))
    assert mailbox.subjects(ending.email) == [FINAL, "Your subscription to Basic ends on 1 Mar 2030"]


def test_with_smtp_down_a_mail_waits_and_is_tried_again(clock, ending, through_smtp):
    through_smtp.is_down = True
    clock.move_to(END)
    run_jobs()
    through_smtp.is_down = False
    for _ in range(2):
        clock.shift(60)
        run_jobs()
    assert [mail["Subject"] for mail in through_smtp.mails] == [URGENT]


def test_a_waiting_mail_that_is_no_longer_true_is_not_sent(clock, ending, through_smtp):
    through_smtp.is_down = True
    clock.move_to(END)
    run_jobs()
    ending.change(ends_at=None)
    through_smtp.is_down = False
    clock.shift(60)
    run_jobs()
    assert through_smtp.mails == []


def test_racing_workers_send_one_mail(clock, ending, through_smtp):
    clock.move_to(END)
    at_once(*[lambda: (queue_due_notices(timezone.now()), send_due_mail(timezone.now()))] * 4)
    assert [mail["Subject"] for mail in through_smtp.mails] == [URGENT]


def test_a_cancellation_runs_to_the_periods_end_with_no_grace_and_no_mail(clock, shop, mailbox):
    customer, end = shop.customer(), datetime(2030, 2, 15, 12, tzinfo=UTC)
    member(shop, customer.account, "billing").submit(f"/subscriptions/{customer.subscription}/cancel")
    clock.move_to(end - SECOND)
    assert (customer.standing(), customer.call().status_code) == ("active", 200)
    clock.move_to(end)
    assert (customer.standing(), customer.call().status_code) == ("cancelled", 402)
    assert mailbox.to(customer.email) == []


def test_a_cancellation_can_be_taken_back(clock, shop):
    customer = shop.customer()
    customer.change(cancel_at_period_end=True)
    member(shop, customer.account).submit(f"/subscriptions/{customer.subscription}/resume")
    clock.shift(10 * WEEK)
    assert customer.call().status_code == 200


def test_a_subscription_that_has_not_started_is_pending(clock, shop):
    customer = shop.customer(starts_at=END.isoformat())
    assert (customer.standing(), refusal(customer.call())) == ("pending", (402, "payment_required"))
    clock.move_to(END)
    assert customer.call().status_code == 200


def test_a_trial_has_a_quota_of_its_own_and_ends_by_the_same_rule(clock, shop, mailbox):
    shop.plan("pro", trial="45d", quota={"calls": 100}, trial_quota={"calls": 2})
    customer = shop.customer("pro")
    assert (customer.standing(), customer.statuses(3)) == ("trialing", [200, 200, 429])
    clock.shift(timedelta(days=38))
    assert (customer.standing(), customer.call().status_code) == ("expiring", 429)
    assert "Your trial of Pro ends on 1 Mar 2030" in mailbox.subjects(customer.email)
    clock.shift(WEEK + GRACE)
    assert customer.standing() == "expired"
    customer.change(trial_ends_at="2030-04-01T00:00:00Z")
    assert (customer.standing(), customer.call().status_code) == ("trialing", 429)
    customer.change(converts=True)
    clock.move_to(datetime(2030, 4, 1, tzinfo=UTC))
    assert (customer.standing(), customer.statuses(3)) == ("active", [200] * 3)


def test_a_customer_starts_one_trial_even_in_a_race(shop):
    account = shop.account()["id"]
    for slug in ("one", "two"):
        shop.plan(slug, trial="14d")
    owners = {slug: member(shop, account) for slug in ("one", "two")}
    at_once(*(lambda slug=slug: owners[slug].post(f"/plans/{slug}/subscribe") for slug in owners))
    assert [held["standing"] for held in shop.list("subscriptions")] == ["trialing"]


def test_staff_create_and_extend_a_trial_on_any_plan(clock, shop):
    staff, account = member(shop, role="billing"), shop.account()["id"]
    plan = re.search(r"plan_\w+", staff.get(f"/customers/{account}/subscribe").text)[0]
    page = staff.submit(f"/customers/{account}/subscribe", plan=plan, trial_ends_at="2030-01-20T00:00")
    staff.submit(f"{page}/edit", plan=plan, trial_ends_at="2030-03-01T00:00")
    assert [(s["standing"], s["expires_at"]) for s in shop.list("subscriptions")] == [
        ("trialing", "2030-03-01T00:00:00Z")
    ]


def test_a_customer_takes_only_a_public_plan_and_not_twice(shop):
    shop.plan("private", public=False)
    owner = member(shop, shop.account()["id"])
    statuses = [owner.post(f"/plans/{slug}/subscribe").status_code for slug in ("private", "basic", "basic")]
    assert statuses == [404, 302, 409]


@pytest.mark.no_sql
def test_periods_count_from_the_anchor_and_do_not_drift_at_a_months_end():
    anchor = moment = datetime(2032, 1, 31, 9, tzinfo=UTC)
    ends = [moment := period_at(anchor, moment).end for _ in range(3)]
    assert [f"{end:%m-%d %H}" for end in ends] == ["02-29 09", "03-31 09", "04-30 09"]
