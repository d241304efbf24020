"""One web worker."""

import logging
import socket
import sys
from typing import Any

import uvicorn

from portal.server.protocol import GatewayProtocol

GRACEFUL_SECONDS = 10


def configuration(application: Any = "portal.asgi:application") -> uvicorn.Config:
    # Leaving an answer unfinished is how the proxy passes on that the upstream broke off.
    logging.getLogger("uvicorn.error").addFilter(lambda record: "without completing" not in str(record.msg))
    return uvicorn.Config(
        application,
        http=GatewayProtocol,
        loop="uvloop",
        ws="none",
        lifespan="on",
        # portal.kit.asgi reads forwarded headers, from TOLLHOUSE_TRUSTED_PROXIES alone.
        proxy_headers=False,
        server_header=False,
        # uvicorn's access log would hold query strings.
        access_log=False,
        log_config=None,
        # Longer than nginx's and Caddy's idle time, so that it is the proxy in front that closes a connection.
        timeout_keep_alive=130,
        timeout_graceful_shutdown=GRACEFUL_SECONDS,
    )


if __name__ == "__main__":
    uvicorn.Server(configuration()).run([socket.socket(fileno=int(sys.argv[1]))])
