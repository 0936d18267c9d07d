"""The web server. It only reads, and serves no file but those of the page."""

import errno
import logging
import os
import socket
import threading
from collections.abc import Callable, Sequence
from functools import lru_cache
from pathlib import Path

import flask
import waitress

from fadenum.watch import view
from fadenum.watch.follower import Follower
from fadenum.watch.priority import be_nice
from node_agent.errors import InputError

LOOPBACK, USUAL_PORT = "127.0.0.1", 8750
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def make_app(follower: Follower, hosts: Sequence[str] = ()) -> flask.Flask:
    app = flask.Flask(__name__)
    # Another site can point a name of its own at 127.0.0.1, but it cannot make a browser send these.
    app.config["TRUSTED_HOSTS"] = [LOOPBACK, "localhost", *hosts]
    network = lru_cache(1)(view.network)

    @app.get("/")
    def page() -> flask.Response:
        return app.send_static_file("index.html")

    @app.get("/network")
    def get_network() -> view.View:
        return network(watched) if (watched := follower.watched) else {"run": None}

    @app.get("/state")
    def get_state() -> flask.Response:
        flow, slot = (flask.request.args.get(name, type=int) for name in ("flow", "slot"))
        text = follower.politely(lambda: app.json.dumps(view.state(follower, flow, slot)))
        return flask.Response(text, mimetype="application/json")

    @app.after_request
    def add_headers(response: flask.Response) -> flask.Response:
        response.headers.update(HEADERS)
        return response

    return app


def serve(
    folder: Path,
    port: int | None,
    in_container: bool,
    announce: Callable[[str], None],
    hosts: Sequence[str] = (),
) -> None:
    """Until interrupted. Without a `port` it takes the usual one, or any that is free.

    `hosts` are further names to which it answers, as those of a reverse proxy.
    """
    if not folder.is_dir():
        raise InputError(f"cannot watch {folder}: there is no such folder")
    listener = _listen("0.0.0.0" if in_container else LOOPBACK, port)
    be_nice()
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)
    follower = Follower(folder)
    server = waitress.create_server(make_app(follower, hosts), sockets=[listener], threads=2)
    threading.Thread(target=follower.follow, daemon=True).start()
    announce(f"http://{LOOPBACK}:{listener.getsockname()[1]}/")
    server.run()


def _listen(host: str, port: int | None) -> socket.socket:
    try:
        return socket.create_server((host, USUAL_PORT if port is None else port))
    except OSError as error:
        if port is None and error.errno == errno.EADDRINUSE:
            return _listen(host, 0)
        cause = os.strerror(error.errno or 0)
        raise InputError(
            f"cannot listen on port {port or USUAL_PORT}: {cause}. Choose another --port"
        ) from None
