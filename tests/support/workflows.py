import re
from dataclasses import replace
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent.parent / "portal/demo"
OK = b"HTTP/1.1 200 OK\r\nContent-Length: 0\r\n\r\n"


def load_example(shop, name, upstream):
    text = re.sub(r"http://127\.0\.0\.1:\d+", upstream.url, (EXAMPLES / f"{name}.yaml").read_text())
    answer = shop.api("POST", "catalog", data=text.encode())
    assert answer.ok, answer.text


def with_role(customer, *roles):
    """Another key of the same subscription."""
    key = customer.shop.post("keys", subscription=customer.subscription, name=" ".join(roles) or "None", roles=roles)
    return replace(customer, key=key["id"], secret=key["secret"])


def outcome(answer):
    return (
        answer.json()["code"]
        if answer.headers.get("Content-Type") == "application/problem+json"
        else answer.status_code
    )


def play(player, event, game="g1"):
    return outcome(player.call(f"/games/{game}/{event}", "POST", service="pingpong"))


def desk(caller, event, method="POST"):
    return outcome(
        caller.call(
            "/incidents" if event == "report" else f"/incidents/7/{event}".rstrip("/"), method, service="helpdesk"
        )
    )


def only_instance(shop):
    (instance,) = shop.list("instances")
    return shop.get(f"instances/{instance['id']}")


def start_game(players):
    assert [play(player, "join") for player in players[:2]] == [200, 200]


def put_right(shop, **correction):
    return shop.api("PATCH", f"instances/{only_instance(shop)['id']}", {"reason": "Seen at the upstream", **correction})


def lose_answer(upstream, call):
    upstream.does(lambda connection: None)
    assert call() == "upstream_failed"
    upstream.answers(200)


def errand(shop, middle="open", instance="path.id", more=(), match="/{id}"):
    """A workflow on the echo service, with an operation for each event."""
    ways = [{"event": "start", "from": ["new"], "to": middle}, {"event": "end", "from": [middle], "to": "done"}, *more]
    operations = {
        event: {"match": f"POST /{event}{match}", "step": {"workflow": "errand", "instance": instance, "event": event}}
        for event in (way["event"] for way in ways)
    }
    catalog = {
        "workflows": {"errand": {"initial": "new", "final": ["done"], "transitions": ways}},
        "services": {"echo": {"versions": {"v1": {"upstream": shop.upstream_url, "operations": operations}}}},
    }
    return shop.api("POST", "catalog", catalog)


def run(customer, event, name="1"):
    return outcome(customer.call(f"/{event}/{name}", "POST"))
