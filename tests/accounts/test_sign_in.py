from datetime import timedelta
from urllib.parse import urlencode

import pytest

from accounts.models import User
from accounts.tenancy import seller_scope
from tests.support.mail import body_of
from tests.support.pages import PASSWORD, Visitor, member, text_of

EMAIL = "new@example.com"


@pytest.fixture
def stranger(shop):
    return Visitor(shop.host)


def register(visitor, email=EMAIL, password=PASSWORD):
    return visitor.post("/register", {"name": "Sample person", "email": email, "password": password})


def test_nothing_exists_until_the_mailed_link_is_followed_and_it_works_once(shop, stranger, mailbox):
    assert "Check your mail" in text_of(register(stranger))
    assert (shop.list("accounts"), stranger.sign_in(EMAIL).status_code) == ([], 400)
    link = mailbox.link(EMAIL)
    assert stranger.follow(link).url == "/dashboard"
    assert stranger.is_signed_in
    assert Visitor(shop.host).follow(link).status_code == 404
    with seller_scope(shop.seller.id):
        assert User.objects.get().password.startswith("argon2$argon2id$")


@pytest.mark.parametrize(
    ("signup", "wanted", "reached"),
    [
        ("open", "/plans/basic/subscribe", "/plans/basic/subscribe"),
        ("open", "//elsewhere.example/", "/dashboard"),
        ("approval", "/plans/basic/subscribe", "/dashboard"),
    ],
)
def test_the_plan_that_a_stranger_chose_is_waiting_after_registering(shop, stranger, mailbox, signup, wanted, reached):
    shop.patch("seller", signup=signup)
    query = urlencode({"next": wanted})
    assert f'href="/register?{query}">Create an account' in stranger.get(f"/sign-in?{query}").text
    assert f'href="/sign-in?{query}">Sign in</a>' in stranger.get(f"/register?{query}").text.partition("</header>")[0]
    stranger.post(f"/register?{query}", {"name": "Sample person", "email": EMAIL, "password": PASSWORD})
    assert Visitor(shop.host).follow(mailbox.link(EMAIL)).url == reached


def test_the_plan_that_a_stranger_chose_is_waiting_after_approval(clock, shop, stranger, mailbox):
    shop.patch("seller", signup="approval")
    registration = stranger.get("/plans/basic/start").url
    stranger.post(registration, {"name": "Sample person", "email": EMAIL, "password": PASSWORD})
    stranger.follow(mailbox.link(EMAIL))
    assert "as soon as you can take the plan Basic" in stranger.read("/dashboard")
    clock.shift(timedelta(days=3).total_seconds())
    shop.patch(f"accounts/{shop.list('accounts')[0]['id']}", approved=True)
    assert mailbox.link(EMAIL) == f"http://{shop.host}/plans/basic/subscribe"
    assert 'href="/plans/basic/subscribe">Go on with Basic' in stranger.get("/dashboard").text
    shop.plan("basic", public=False)
    assert "Basic" not in stranger.read("/dashboard")


def test_a_plans_button_leads_to_registering_only_for_a_stranger_who_may(shop, stranger):
    def reached(visitor):
        return visitor.get("/plans/basic/start", follow=True).request["PATH_INFO"]

    assert (reached(stranger), reached(member(shop, shop.account()["id"]))) == ("/register", "/plans/basic/subscribe")
    shop.patch("seller", signup="invitation")
    assert reached(stranger) == "/sign-in"


def test_until_anyone_has_a_sign_in_the_operator_is_told_where_to_get_one(shop, stranger):
    assert all("one-time link" in stranger.read(page) for page in ("/sign-in", "/register"))
    assert "one-time link" not in Visitor(shop.reseller("acme").host).read("/sign-in")
    member(shop)
    assert "one-time link" not in stranger.read("/sign-in")


def test_an_email_is_one_user_whatever_its_case(shop, stranger, mailbox):
    register(stranger, "New@Example.COM")
    register(stranger, "NEW@example.com")
    first, second = (body_of(mail).split("Confirm my email:")[1].split()[0] for mail in mailbox.to(EMAIL))
    assert (stranger.follow(first).status_code, stranger.follow(second).status_code) == (302, 409)
    assert len(shop.list("accounts")) == len(shop.list("users")) == 1
    assert Visitor(shop.host).sign_in("nEW@example.com").status_code == 302


def test_no_response_tells_who_is_registered(shop, stranger, mailbox):
    member(shop, email="known@example.com")
    attempts = [
        lambda email: register(stranger, email),
        lambda email: stranger.post("/reset", {"email": email}),
        lambda email: stranger.sign_in(email, "not the password"),
    ]
    for attempt in attempts:
        known, unknown = attempt("known@example.com"), attempt("other@example.com")
        assert (known.status_code, text_of(known).replace("known@", "other@")) == (
            unknown.status_code,
            text_of(unknown),
        )
    assert "already have" in mailbox.subjects("known@example.com")[0]


def test_a_weak_password_is_refused_beside_its_field_with_the_input_kept(stranger):
    answer = register(stranger, password="short")
    assert answer.context["form"].errors == {
        "password": ["This password is too short. It must contain at least 10 characters."]
    }
    assert f'value="{EMAIL}"' in answer.text


def test_guessing_is_throttled_without_locking_out_another_address(shop, stranger):
    member(shop, email=EMAIL)
    assert [stranger.sign_in(EMAIL, "guess").status_code for _ in range(11)] == [400] * 10 + [429]
    assert stranger.sign_in(EMAIL).status_code == 429
    elsewhere = Visitor(shop.host).post("/sign-in", {"email": EMAIL, "password": PASSWORD}, REMOTE_ADDR="192.0.2.7")
    assert elsewhere.status_code == 302


def test_mail_to_one_address_is_throttled(stranger):
    assert [stranger.post("/reset", {"email": EMAIL}).status_code for _ in range(6)] == [200] * 5 + [429]


def test_a_reset_changes_the_password_and_signs_out_everywhere_else(shop, stranger, mailbox):
    elsewhere = member(shop, email=EMAIL)
    stranger.post("/reset", {"email": EMAIL})
    assert stranger.follow(mailbox.link(EMAIL), password="another long password").status_code == 302
    assert (stranger.is_signed_in, elsewhere.is_signed_in) == (True, False)
    assert [elsewhere.sign_in(EMAIL, word).status_code for word in (PASSWORD, "another long password")] == [400, 302]


def test_a_reset_link_lasts_an_hour(clock, shop, stranger, mailbox):
    member(shop, email=EMAIL)
    stranger.post("/reset", {"email": EMAIL})
    link = mailbox.link(EMAIL)
    clock.shift(timedelta(hours=1))
    assert stranger.follow(link, password="another long password").status_code == 404


def test_signing_in_leads_on_only_within_the_site(shop):
    member(shop, email=EMAIL)
    wanted = {"/team": "/team", "//evil.example": "/dashboard", "https://evil.example": "/dashboard"}
    for asked, given in wanted.items():
        assert Visitor(shop.host).submit(f"/sign-in?next={asked}", email=EMAIL, password=PASSWORD) == given


def test_a_form_from_another_site_is_refused(shop):
    assert shop.http("POST", "/sign-in", data={"email": EMAIL, "password": PASSWORD}).status_code == 403


def test_cookies_and_links_work_only_at_their_own_storefront(shop, mailbox):
    reseller = shop.reseller("acme")
    ours = member(shop, email=EMAIL)
    member(reseller, email=EMAIL)
    thief = Visitor(reseller.host)
    thief.cookies = ours.cookies
    assert not thief.is_signed_in
    Visitor(shop.host).post("/reset", {"email": EMAIL})
    shop.post("invitations", email="invited@example.com", role="owner")
    for link in (mailbox.link(EMAIL), mailbox.link("invited@example.com")):
        assert thief.follow(link, name="x", password="another long password").status_code == 404


def test_a_seller_may_approve_each_customer_or_invite_only(shop, stranger, mailbox):
    staff = member(shop, email="staff@example.com")
    shop.patch("seller", signup="approval")
    register(stranger)
    stranger.follow(mailbox.link(EMAIL))
    assert stranger.post("/plans/basic/subscribe").status_code == 403
    assert mailbox.subjects("staff@example.com") == ["A new customer awaits your approval"]
    staff.submit(f"/customers/{shop.list('accounts')[0]['id']}/approve")
    assert "is approved" in mailbox.subjects(EMAIL)[-1]
    stranger.submit("/plans/basic/subscribe")
    shop.patch("seller", signup="invitation")
    assert register(Visitor(shop.host), "late@example.com").status_code == 403
