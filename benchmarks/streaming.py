"""How much memory a web worker gains while 1 GB passes through it: python -m benchmarks.streaming"""

import os
import tempfile
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import django
import psutil

os.environ["DJANGO_SETTINGS_MODULE"] = "tests.settings"
django.setup()

from tests.support.installation import Installation
from tests.support.shop import answer_on

BLOCK, BLOCKS = bytes(1_000_000), 1000
# The receiving side rests this long after each block, so that the gateway must hold the sender back.
PAUSE_SECONDS = 0.004


def drain(stream):
    for _ in range(BLOCKS):
        assert len(stream.read(len(BLOCK))) == len(BLOCK)
        time.sleep(PAUSE_SECONDS)


class Upstream(BaseHTTPRequestHandler):
    def answer(self, blocks):
        self.send_response_only(200)
        self.send_header("Content-Length", str(blocks * len(BLOCK)))
        self.end_headers()
        for _ in range(blocks):
            self.wfile.write(BLOCK)

    def do_GET(self):
        self.answer(BLOCKS if self.path == "/large" else 1)

    def do_PUT(self):
        drain(self.rfile)
        self.answer(0)


def download(customer):
    drain(customer.raw("GET /large"))


def upload(customer):
    with customer.open("PUT /large", f"Content-Length: {BLOCKS * len(BLOCK)}") as connection:
        for _ in range(BLOCKS):
            connection.sendall(BLOCK)
        assert answer_on(connection).status == 200


def growth_during(transfer, worker: psutil.Process):
    before = peak = worker.memory_info().rss
    outcome = []
    thread = threading.Thread(target=lambda: outcome.append(transfer()))
    thread.start()
    while thread.is_alive():
        peak = max(peak, worker.memory_info().rss)
        time.sleep(0.005)
    assert outcome, "The transfer failed."
    return (peak - before) / 1e6


def main():
    upstream = ThreadingHTTPServer(("127.0.0.1", 0), Upstream)
    threading.Thread(target=upstream.serve_forever, daemon=True).start()
    with tempfile.TemporaryDirectory() as folder:
        installation = Installation(Path(folder))
        installation.start()
        try:
            customer = installation.shop(f"http://127.0.0.1:{upstream.server_port}").customer()
            customer.call()
            (worker,) = installation.children("portal.server.web")
            for transfer in (download, upload):
                print(f"1 GB {transfer.__name__}: +{growth_during(lambda t=transfer: t(customer), worker):.1f} MB")
        finally:
            installation.stop()


if __name__ == "__main__":
    main()
