class Gateway:
    """A trusted gateway that names the person in X-Who."""

    def __init__(self, shop, **details):
        made = shop.post(
            "gateways", **{"name": "Sign-on", "plugin": "header", "options": {"header": "X-Who"}, **details}
        )
        self.shop, self.id, self.secret = shop, made["id"], made["secret"]

    def change(self, **details):
        self.shop.patch(f"gateways/{self.id}", **details)

    def call(self, who, **headers):
        return self.shop.http("GET", "/gw/echo/v1/x", {"Tollhouse-Gateway": self.secret, "X-Who": who, **headers})
