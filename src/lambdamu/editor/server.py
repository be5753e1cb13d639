"""Serve the editor on this machine alone, and only to the user who started it.

The server listens on the loopback address, and every request must carry a random token. The address
that is printed has the token in its query, and the page then asks for all else below /TOKEN/. A
cookie would not do, as a browser also sends it to every other port of the machine.
"""

import asyncio
import html
import os
import secrets
import signal
import socket
import tempfile
import threading
import webbrowser
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from urllib.parse import parse_qs

import uvicorn
from fastapi import FastAPI
from nicegui import ui
from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

from lambdamu.core.errors import InputError
from lambdamu.core.files import STOP_SIGNALS
from lambdamu.editor.model_file import ModelFile
from lambdamu.editor.options import Options
from lambdamu.editor.page import Page
from lambdamu.editor.session import Session

_HOST = "127.0.0.1"
_CHECK_FILES_EVERY_S = 0.5
# A page gives up its connection if the server is busy for 40% of this time, as it can be with a
# large layout.
_RECONNECT_TIMEOUT_S = 60
_REDIRECT_FILE_LIFETIME_S = 60
_REFUSAL = "Open the address that lambdamu edit has printed, with its token.\n"
_SECURITY_HEADERS = {
    # Vue compiles its templates in the browser, and so needs inline scripts and eval.
    "Content-Security-Policy": "default-src 'self'; script-src 'self' 'unsafe-inline' "
    "'unsafe-eval'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def serve(
    file: ModelFile,
    rates: tuple[str, ...],
    options: Options,
    port: int,
    ready: Callable[[str], None],
) -> str:
    """Run the editor until Ctrl+C, and return a message on the changes that were not saved.

    `ready` is called with the editor's address. A `port` of 0 takes a free one.
    """
    listener = _listen(port)
    _, port = listener.getsockname()
    token = secrets.token_urlsafe(24)
    last_words = ""
    # NiceGUI starts a Python process for its pool, which would import from the working folder.
    os.environ["PYTHONSAFEPATH"] = "1"

    async def run() -> None:
        nonlocal last_words
        session = Session(file, rates, options)
        try:
            server = uvicorn.Server(_configuration(session, port, token))
            _end_on_stop_signals(server)
            watching = asyncio.create_task(_watch_files(session))
            ready(f"http://{_HOST}:{port}/?token={token}")
            await server.serve([listener])
            watching.cancel()
        finally:
            session.close()
            last_words = _unsaved_changes(session)

    with listener, suppress(KeyboardInterrupt):
        asyncio.run(run())
    return last_words


def open_in_browser(address: str, ending: ExitStack) -> None:
    """Open the editor in a browser, without putting its token on a command line.

    Every user of the machine can read a command line. So the browser is given a file that only its
    owner can read, and which redirects to `address`. The file is removed after a minute, or when
    `ending` closes. If it cannot be written, no browser opens.
    """
    try:
        redirect_file = _write_private_redirect(address)
    except (OSError, RuntimeError):
        return
    remove = ending.callback(partial(redirect_file.unlink, missing_ok=True))
    timer = threading.Timer(_REDIRECT_FILE_LIFETIME_S, remove)
    ending.callback(timer.cancel)
    timer.start()
    # A browser that runs in the terminal would not return until it is closed.
    threading.Thread(target=webbrowser.open, args=[redirect_file.as_uri()], daemon=True).start()


class _Guard:
    """ASGI middleware that admits only requests and sockets of the editor's page, with the token.

    Everything else gets the status 403.
    """

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app = app
        self._token = token
        # A browser leaves the default port out of the header Host.
        port_suffix = "" if port == 80 else f":{port}"
        self._allowed_hosts = {_HOST + port_suffix, "localhost" + port_suffix}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        path = self._authorised_path(scope)
        if path is None or not self._is_same_origin(Headers(scope=scope)):
            is_socket = scope["type"] == "websocket"
            refusal = WebSocketClose() if is_socket else PlainTextResponse(_REFUSAL, 403)
            return await refusal(scope, receive, send)

        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_SECURITY_HEADERS)
            await send(message)

        scope_below_token = {**scope, "path": path, "root_path": f"/{self._token}"}
        return await self.app(scope_below_token, receive, send_with_headers)

    def _authorised_path(self, scope: Scope) -> str | None:
        """The request's path as /TOKEN/…, or None if the token is not in its path or query."""
        first_segment, *_ = scope["path"].removeprefix("/").split("/")
        if self._is_token(first_segment):
            return str(scope["path"])
        in_query = parse_qs(scope["query_string"].decode("latin-1")).get("token", [""])
        return f"/{self._token}{scope['path']}" if self._is_token(in_query[0]) else None

    def _is_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self._token.encode())

    def _is_same_origin(self, headers: Headers) -> bool:
        """Whether the headers Host and Origin both name this server.

        A foreign Host is a name that was made to point here, and a foreign Origin is another page.
        """
        hosts = [host.lower() for host in headers.getlist("host")]
        if len(hosts) != 1 or hosts[0] not in self._allowed_hosts:
            return False
        return all(origin == f"http://{hosts[0]}" for origin in headers.getlist("origin"))


def _end_on_stop_signals(server: uvicorn.Server) -> None:
    """Have a closed terminal end the server between two events, and not in the midst of an edit."""
    for number in STOP_SIGNALS:
        # A signal that is ignored, as under nohup, stays ignored.
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, lambda *_: setattr(server, "should_exit", True))


def _unsaved_changes(session: Session) -> str:
    """The diff of what was not saved, and where it is kept. Empty if all was saved."""
    if not session.has_unsaved_work:
        return ""
    message = f"These changes were not saved:\n{session.file.diff(session.history.text)}"
    if session.recovery.fault:
        return message
    return f"{message}\nThe text is kept in {session.recovery.path}, and is offered next time."


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((_HOST, port))
    except (OSError, OverflowError) as error:
        reason = os.strerror(error.errno or 0) if isinstance(error, OSError) else "It is no port"
        remedy = "Choose another, or leave it out to get a free one."
        raise InputError(f"{port} cannot be used. {reason}.", remedy, "--port") from None


def _configuration(session: Session, port: int, token: str) -> uvicorn.Config:
    """The web server's configuration, with the editor's page behind the guard."""

    @ui.page("/")
    def page() -> None:
        Page(session)

    app = FastAPI(openapi_url=None)
    ui.run_with(
        app,
        title="lambdamu",
        favicon="λ",
        language="en-US",
        reconnect_timeout=_RECONNECT_TIMEOUT_S,
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        tailwind=False,
        show_welcome_message=False,
    )
    return uvicorn.Config(
        _Guard(app, port, token),
        log_level="error",
        access_log=False,  # The log of requests would hold the token.
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )


async def _watch_files(session: Session) -> None:
    while True:
        await asyncio.sleep(_CHECK_FILES_EVERY_S)
        session.check_files()


def _write_private_redirect(address: str) -> Path:
    # The file is in the home folder, because a browser installed as a snap, as on Ubuntu, can read
    # neither /tmp nor hidden files.
    descriptor, name = tempfile.mkstemp(".html", "lambdamu-edit-", Path.home())
    with os.fdopen(descriptor, "w", encoding="utf-8") as file:
        link = html.escape(address)
        file.write(f'<!doctype html><meta http-equiv="refresh" content="0;url={link}">')
        file.write(f'<title>lambdamu</title><a href="{link}">Open the editor</a>')
    return Path(name)
