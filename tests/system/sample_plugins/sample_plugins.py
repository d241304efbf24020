"""Plug-ins as a vendor would write them: they import nothing of Tollhouse."""


class Badge:
    headers = ["X-Badge"]

    def __init__(self, options):
        self.site = options["site"]

    def client_id(self, headers):
        site, number = headers["x-badge"].split("/")
        return number if site == self.site else None


class Purpose:
    def __init__(self, options):
        if "is" not in options:
            raise ValueError("Say which purpose is allowed.")
        self.purpose = options["is"]

    def allows(self, call):
        return call.headers["x-purpose"] == self.purpose and "account" in call.identity
