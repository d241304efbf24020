from datetime import timedelta

import pytest

from portal.commands.token import token
from tests.support.mail import body_of, link_in
from tests.support.pages import PASSWORD, Visitor, member, text_of
from tests.support.shop import Shop, refusal

OLD, NEW, NEW_PASSWORD = "old@example.com", "new@example.com", "a new long password"


@pytest.fixture
def person(shop):
    return member(shop, shop.account()["id"], role="read_only", email=OLD)


@pytest.fixture
def elsewhere(shop, person):
    visitor = Visitor(shop.host)
    visitor.sign_in(OLD)
    return visitor


def ask_for(person, email=NEW, password=PASSWORD):
    return person.post("/safety/email", {"email": email, "current_password": password}, follow=True)


def test_a_new_password_takes_the_current_one_and_ends_other_sessions(shop, person, elsewhere, mailbox):
    for current, new in (("wrong", NEW_PASSWORD), (PASSWORD, "short")):
        assert person.post("/safety/password", {"current_password": current, "password": new}).status_code == 400
    assert elsewhere.is_signed_in
    person.submit("/safety/password", current_password=PASSWORD, password=NEW_PASSWORD)
    assert (person.is_signed_in, elsewhere.is_signed_in) == (True, False)
    assert [elsewhere.sign_in(OLD, password).status_code for password in (PASSWORD, NEW_PASSWORD)] == [400, 302]
    assert mailbox.subjects(OLD) == ["Your password for Tollhouse is changed"]


def test_an_open_browser_cannot_guess_the_password_for_long(person):
    assert [ask_for(person, password="guess").status_code for _ in range(11)] == [400] * 10 + [429]


def test_signing_out_elsewhere_keeps_this_browser(person, elsewhere):
    person.submit("/safety/sign-out-elsewhere")
    assert (person.is_signed_in, elsewhere.is_signed_in) == (True, False)


def test_an_email_changes_once_the_new_address_confirms_and_the_old_one_is_told(shop, person, mailbox):
    stranger = Visitor(shop.host)
    stranger.post("/reset", {"email": OLD})
    reset_link = mailbox.link(OLD)
    ask_for(person, "New@Example.com")
    assert shop.list("users")[0]["email"] == OLD
    link = mailbox.link(NEW)
    assert [stranger.follow(link).status_code for _ in range(2)] == [302, 404]
    assert (stranger.is_signed_in, person.is_signed_in) == (False, True)
    assert stranger.follow(reset_link, password=NEW_PASSWORD).status_code == 404
    assert [stranger.sign_in(email).status_code for email in (OLD, NEW)] == [400, 302]
    assert f"You now sign in as {NEW}" in body_of(mailbox.to(OLD)[-1])


def test_asking_for_an_address_does_not_tell_whether_it_is_registered(shop, person, mailbox):
    member(shop, email="taken@example.com")
    assert text_of(ask_for(person, "taken@example.com")) == text_of(ask_for(person))
    assert "ticket" not in body_of(*mailbox.to("taken@example.com"))
    assert len(mailbox.subjects(OLD)) == 2


def test_a_link_is_void_after_a_later_request_or_a_new_password(person, mailbox):
    ask_for(person, "typo@example.com")
    ask_for(person)
    assert person.follow(mailbox.link("typo@example.com")).status_code == 404
    person.submit("/safety/password", current_password=PASSWORD, password=NEW_PASSWORD)
    assert person.follow(link_in(*mailbox.to(NEW))).status_code == 404


def test_an_address_that_was_registered_meanwhile_is_refused(shop, person, mailbox):
    ask_for(person)
    member(shop, email=NEW)
    assert person.follow(mailbox.link(NEW)).status_code == 409


def test_a_token_from_the_command_line_can_be_scoped_and_expire(clock, shop, capsys):
    token(None, ["read"], 2)
    reader = Shop(shop.port, capsys.readouterr().out.strip(), session=shop.session)
    assert (reader.api("GET", "seller").status_code, reader.api("PATCH", "seller", {}).status_code) == (200, 403)
    clock.shift(timedelta(days=2))
    assert refusal(reader.api("GET", "seller")) == (401, "credentials_invalid")
    assert "Expired" in member(shop).read("/tokens")


def test_the_token_form_suggests_an_expiry_and_offers_the_upstream_scope_to_the_operator_alone(clock, shop):
    staff, form = member(shop), {"name": "Backend", "scopes": "upstream"}
    assert b'value="2030-04-15T12:00:00"' in staff.get("/tokens/new").content
    assert staff.post("/tokens/new", form).status_code == 200
    assert member(shop.reseller("acme")).post("/tokens/new", form).status_code == 400


def test_pages_take_styles_from_us_alone_and_send_forms_nowhere_else(shop):
    owner = member(shop, shop.account()["id"])
    policy = owner.get("/safety")["Content-Security-Policy"]
    assert f"style-src {shop.host}/static/ {shop.host}/brand.css;" in policy
    assert "form-action 'self';" in policy
    assert "form-action *;" in owner.get("/card/save")["Content-Security-Policy"]
