from tests.support.pages import PASSWORD, Visitor, member
from tests.support.waiting import at_once


def test_an_owner_invites_a_member_who_joins_in_that_role(shop, customer, mailbox):
    owner, newcomer = member(shop, customer.account), Visitor(shop.host)
    owner.submit("/team/invite", email="dev@example.com", role="developer")
    newcomer.follow(mailbox.link("dev@example.com"), name="Sample developer", password=PASSWORD)
    assert "Sample developer dev@example.com Developer" in owner.read("/team")
    assert newcomer.get(f"/subscriptions/{customer.subscription}/keys/new").status_code == 200
    assert newcomer.get(f"/subscriptions/{customer.subscription}/cancel").status_code == 403


def test_a_withdrawn_invitation_stops_working(shop, mailbox):
    invitation = shop.post("invitations", email="dev@example.com", role="developer")
    link = mailbox.link("dev@example.com")
    shop.delete(f"invitations/{invitation['id']}")
    assert Visitor(shop.host).follow(link, name="x", password=PASSWORD).status_code == 404


def test_the_last_owner_can_neither_leave_nor_step_down(shop, customer):
    for account in (None, customer.account):
        owner = member(shop, account)
        member(shop, account, "developer")
        assert owner.post("/team/leave").status_code == 409
        assert owner.post(f"/team/{owner.user.id}/role", {"role": "billing"}).status_code == 409


def test_of_two_owners_who_leave_at_once_one_stays(shop):
    owners = [member(shop), member(shop)]
    answers = at_once(*(lambda owner=owner: owner.post("/team/leave") for owner in owners))
    assert sorted(answer.status_code for answer in answers) == [302, 409]


def test_a_removed_member_is_signed_out(shop):
    owner, colleague = member(shop), member(shop, role="billing")
    owner.submit(f"/team/{colleague.user.id}/remove")
    assert not colleague.is_signed_in


def test_staff_invite_an_accounts_first_owner_and_no_one_after(shop, customer):
    invitation = {"account": customer.account, "email": "owner@example.com", "role": "owner"}
    assert shop.api("POST", "invitations", invitation).status_code == 201
    owner = member(shop, customer.account)
    assert shop.api("POST", "invitations", invitation).status_code == 403
    assert shop.api("DELETE", f"users/{owner.user.id}").status_code == 403
