"""OpenStack Swift with its S3 front, as one process on loopback. Prints its port when it is ready.

Usage: swift_server.py FOLDER REGION PAGE-SIZE [ACCOUNT:USER SECRET]...
"""

import array
import logging
import os
import sys
from pathlib import Path

import eventlet
import eventlet.wsgi
from swift.common import utils


class Cache:
    """Stands where memcached would, so that every request has its signature checked."""

    def get(self, *_args, **_options):
        return None

    set = delete = incr = get


def listen(app, http_protocol):
    server = eventlet.listen(("127.0.0.1", 0), backlog=256, reuse_port=False)
    eventlet.spawn(eventlet.wsgi.server, server, app, log_output=False, protocol=http_protocol,
                   capitalize_response_headers=False)
    return server.getsockname()[1]


def main(folder, region, page_size, *users):
    utils.eventlet_monkey_patch()
    os.fsync = os.fdatasync = lambda _fd: None  # Its durability is not under test.
    utils.HASH_PATH_SUFFIX = b"kith"
    utils.ThreadSafeSysLogHandler = lambda *_args, **_options: logging.StreamHandler()

    # These read the settings above as they load.
    from swift.account.server import AccountController
    from swift.common.middleware import tempauth
    from swift.common.middleware.s3api.s3api import S3ApiMiddleware
    from swift.common.ring import RingData
    from swift.common.wsgi import SwiftHttpProtocol
    from swift.container.server import ContainerController
    from swift.obj.server import ObjectController
    from swift.proxy.server import Application

    # With these limits a loaded machine is not taken for a failed one, which would make listings lag.
    conf = {"swift_dir": folder, "devices": folder, "mount_check": "false", "log_level": "ERROR",
            "account_autocreate": "true", "fallocate_reserve": "0", "conn_timeout": "120", "node_timeout": "120",
            "container_update_timeout": "120", "error_suppression_limit": "1000000", "location": region,
            "max_bucket_listing": page_size}
    (Path(folder) / "disk").mkdir(exist_ok=True)
    for name, server in ("account", AccountController), ("container", ContainerController), \
            ("object", ObjectController):
        device = {"id": 0, "region": 0, "zone": 0, "ip": "127.0.0.1", "device": "disk", "weight": 1,
                  "port": listen(server(conf), SwiftHttpProtocol)}
        RingData([array.array("H", [0, 0])], [device], 31).save(f"{folder}/{name}.ring.gz")
    logins = {"user_" + user.replace(":", "_"): f"{secret} .admin" for user, secret in zip(users[::2], users[1::2])}
    front = S3ApiMiddleware(tempauth.TempAuth(Application(conf), {**conf, **logins}), conf)

    def app(environment, respond):
        return front({**environment, "swift.cache": Cache()}, respond)

    print(listen(app, SwiftHttpProtocol), flush=True)
    eventlet.hubs.trampoline(sys.stdin.fileno(), read=True)  # It ends with the test, however that ends.


if __name__ == "__main__":
    main(*sys.argv[1:])
