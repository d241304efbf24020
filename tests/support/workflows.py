import re
from dataclasses import replace
from pathlib import Path

EXAMPLES = Path(__file__).parent.parent.parent / "portal/demo"


def load_example(shop, name, upstream):
    text = re.sub(r"http://127\.0\.0\.1:\d+", upstream.url, (EXAMPLES / f"{name}.yaml").read_text())
    answer = shop.api("POST", "catalog", data=text.encode())
    assert answer.ok, answer.text


def with_role(customer, *roles):
    """Another key of the same subscription."""
    key = customer.shop.post("keys", subscription=customer.subscription, name=" ".join(roles) or "None", roles=roles)
    return replace(customer, key=key["id"], secret=key["secret"])
