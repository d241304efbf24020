from prometheus_client.parser import text_string_to_metric_families

from tests.support.shop import flush_access_log, new_token, run_jobs


def scrape(shop, token):
    return shop.http("GET", "/metrics", {"Authorization": f"Bearer {token}"})


def samples(shop):
    text = scrape(shop, new_token(shop.seller, ["metrics"])).text
    return {
        (one.name, *one.labels.values()): one.value
        for family in text_string_to_metric_families(text)
        for one in family.samples
    }


def test_metrics_count_verdicts_lag_and_outboxes_and_name_no_customer(shop):
    reseller = shop.reseller("acme")
    customer = reseller.customer("retail")
    customer.statuses(3)
    customer.call(secret="unknown"), customer.call(service="made-up-by-a-stranger")
    flush_access_log()
    before = samples(shop)
    assert {key[1:]: value for key, value in before.items() if key[0] == "tollhouse_verdicts_total"} == {
        ("echo", "allowed"): 3,
        ("echo", "credentials_invalid"): 1,
        ("", "service_unknown"): 1,
    }
    assert (before["tollhouse_call_seconds_count", "echo"], before["tollhouse_journal_entries",]) == (3, 3)
    assert (before["tollhouse_lag_seconds", "journal"] > 0, before["tollhouse_outbox_depth", "mail"]) == (True, 1)
    run_jobs()
    after = samples(shop)
    assert (after["tollhouse_lag_seconds", "journal"], after["tollhouse_outbox_depth", "mail"]) == (0, 0)
    assert ("tollhouse_job_age_seconds", "move_journal") in after.keys() - before.keys()
    assert [
        word
        for word in ("acme", "acct_", "sub_", "sel_", "key_")
        if word in str([key[1:] for key in after]).replace("license_key", "")
    ] == []


def test_only_an_operators_token_with_the_scope_reads_them(shop):
    tokens = ["", new_token(shop.seller, ["read", "write", "upstream"]), shop.reseller("acme").token, shop.token]
    assert [scrape(shop, token).status_code for token in tokens] == [401, 403, 403, 200]
