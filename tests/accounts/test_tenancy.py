import asyncio

import pytest
from django.db import connections
from django.db.models import Count

from accounts.models import Account, User
from accounts.tenancy import ScopeError, across_sellers, seller_scope
from licensing.models import Subscription


@pytest.fixture
def two_sellers(shop):
    reseller = shop.reseller("acme")
    return shop.seller, reseller.seller, reseller.customer("retail")


READS = {
    "list": lambda: list(Account.objects.all()),
    "exists": Account.objects.exists,
    "exclude": lambda: list(Account.objects.exclude(name="")),
    "count": Account.objects.count,
    "aggregate": lambda: Account.objects.aggregate(Count("id")),
    "values": lambda: list(Account.objects.values("name")),
    "iterator": lambda: list(Account.objects.iterator()),
    "base manager": lambda: list(Account._base_manager.all()),
    "update": lambda: Account.objects.update(name="x"),
    "delete": lambda: Account.objects.all().delete(),
    "create": lambda: Account.objects.create(name="x"),
    "bulk_create": lambda: Account.objects.bulk_create([Account(name="x")]),
    "raw": lambda: Account.objects.raw("SELECT * FROM accounts_account"),
}


def test_with_no_seller_in_scope_every_kind_of_query_raises(customer):
    for query in READS.values():
        with pytest.raises(ScopeError):
            query()
        with seller_scope(None), pytest.raises(ScopeError):
            query()


def test_async_iteration_is_guarded_too(customer):
    async def iterate():
        return [account async for account in Account.objects.all()]

    with pytest.raises(ScopeError):
        asyncio.run(iterate())
    connections.close_all()


def test_a_scope_hides_other_sellers_rows_even_behind_a_foreign_key(two_sellers):
    operator, reseller, customer = two_sellers
    with seller_scope(reseller.id):
        subscription = Subscription.objects.get()
        built_elsewhere = Account.objects.filter(pk=customer.account)
    with seller_scope(operator.id):
        assert not built_elsewhere.exists()
        assert Account.objects.filter(pk=customer.account).update(name="x") == 0
        with pytest.raises(Account.DoesNotExist):
            _ = subscription.account


def test_a_write_cannot_cross_sellers(two_sellers):
    operator, reseller, customer = two_sellers
    with across_sellers("the test needs a row that is not its own"):
        theirs = Account.objects.get(pk=customer.account)
    writes = [
        theirs.save,
        theirs.delete,
        lambda: Account.objects.create(seller=reseller, name="x"),
        lambda: User.objects.create(account=theirs, email="x@example.com"),
        lambda: User.objects.bulk_create([User(account_id=theirs.id, email="x@example.com")]),
        lambda: Subscription.objects.update(account=theirs),
    ]
    with seller_scope(operator.id):
        for write in writes:
            with pytest.raises(ScopeError):
                write()
