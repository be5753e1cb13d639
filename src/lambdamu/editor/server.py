"""Serving the editor on this machine alone, until it is interrupted."""

import asyncio
import os
import secrets
import socket
from collections.abc import Callable
from contextlib import suppress

import uvicorn
from fastapi import FastAPI
from nicegui import ui

from lambdamu.core.errors import InputError
from lambdamu.editor.guard import HOST, Guard
from lambdamu.editor.model_file import ModelFile
from lambdamu.editor.page import Page
from lambdamu.editor.session import Options, Session

_LOOK_AT_THE_FILES_S = 0.5
# The connection is given up if the server is busy for 40% of this, as with a large layout.
_RECONNECT_S = 60


def serve(
    file: ModelFile, rates: str | None, options: Options, port: int, ready: Callable[[str], None]
) -> str:
    """Call `ready` with the address, and at the end return the changes that were not saved."""
    listener, token, last_text = _listen(port), secrets.token_urlsafe(24), file.text
    _, port = listener.getsockname()
    # NiceGUI starts a Python process for its pool, which would import from the working folder.
    os.environ["PYTHONSAFEPATH"] = "1"

    async def run() -> None:
        nonlocal last_text
        session = Session(file, rates, options)
        try:
            server = uvicorn.Server(_configuration(session, port, token))
            watching = asyncio.create_task(_watch(session))
            ready(f"http://{HOST}:{port}/?token={token}")
            await server.serve([listener])
            watching.cancel()
        finally:
            last_text = session.history.text
            session.close()

    with listener, suppress(KeyboardInterrupt):
        asyncio.run(run())
    return "" if last_text == file.text else file.changes(last_text)


def _listen(port: int) -> socket.socket:
    try:
        return socket.create_server((HOST, port))
    except (OSError, OverflowError) as error:
        reason = os.strerror(error.errno or 0) if isinstance(error, OSError) else "It is no port"
        remedy = "Choose another, or leave it out to get a free one."
        raise InputError(f"{port} cannot be used. {reason}.", remedy, "--port") from None


def _configuration(session: Session, port: int, token: str) -> uvicorn.Config:
    @ui.page("/")
    def page() -> None:
        Page(session)

    app = FastAPI(openapi_url=None)
    ui.run_with(
        app,
        title="lambdamu",
        favicon="λ",
        language="en-US",
        reconnect_timeout=_RECONNECT_S,
        binding_refresh_interval=None,
        gzip_middleware_factory=None,
        tailwind=False,
        show_welcome_message=False,
    )
    # Its log of requests would hold the token.
    return uvicorn.Config(
        Guard(app, port, token),
        log_level="error",
        access_log=False,
        proxy_headers=False,
        timeout_graceful_shutdown=1,
    )


async def _watch(session: Session) -> None:
    while True:
        await asyncio.sleep(_LOOK_AT_THE_FILES_S)
        session.look_at_the_files()
