"""An authenticator app, written from RFC 6238 so that it does not share the product's library."""

import base64
import hmac
import time

from tests.support.pages import PASSWORD


class App:
    def __init__(self, key):
        self.secret = key.replace(" ", "")

    def code(self, steps=0):
        counter = (int(time.time()) // 30 + steps).to_bytes(8)
        digest = hmac.digest(base64.b32decode(self.secret), counter, "sha1")
        number = int.from_bytes(digest[digest[-1] & 15 :][:4]) & 0x7FFFFFFF
        return f"{number % 1_000_000:06}"


def set_up(visitor):
    """With the last half minute's code, which leaves the present one for the test."""
    app = App(visitor.get("/safety/two-step").context["secret"])
    answer = visitor.post("/safety/two-step", {"code": app.code(-1), "current_password": PASSWORD})
    app.recovery_codes = answer.context["codes"].split()
    return app
