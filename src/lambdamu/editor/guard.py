"""Lets a request or socket through only with the token, and only from the editor's own page.

The address that is printed has the token in its query. The page then asks for all else below
/TOKEN/. A cookie would not do, as a browser also sends it to every other port of the machine.
"""

import secrets
from urllib.parse import parse_qs

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocketClose

HOST = "127.0.0.1"
_REFUSAL = "Open the address that lambdamu edit has printed, with its token.\n"
_HEADERS = {
    # Vue compiles its templates in the browser, and so needs inline scripts and eval.
    "Content-Security-Policy": "default-src 'self'; script-src 'self' 'unsafe-inline' "
    "'unsafe-eval'; style-src 'self' 'unsafe-inline'; img-src 'self' data:; "
    "frame-ancestors 'none'; form-action 'none'; base-uri 'none'",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


class Guard:
    """Around an ASGI `app`. All that it refuses gets the status 403."""

    def __init__(self, app: ASGIApp, port: int, token: str) -> None:
        self.app, self._token = app, token
        # A browser leaves out the usual port.
        self._hosts = {name + f":{port}" * (port != 80) for name in (HOST, "localhost")}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        path = self._path_with_the_token(scope)
        if path is None or not self._is_from_here(Headers(scope=scope)):
            is_socket = scope["type"] == "websocket"
            refusal = WebSocketClose() if is_socket else PlainTextResponse(_REFUSAL, 403)
            return await refusal(scope, receive, send)

        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        inside = {**scope, "path": path, "root_path": f"/{self._token}"}
        return await self.app(inside, receive, with_headers)

    def _path_with_the_token(self, scope: Scope) -> str | None:
        first, *_ = scope["path"].removeprefix("/").split("/")
        if self._is_the_token(first):
            return str(scope["path"])
        in_query = parse_qs(scope["query_string"].decode("latin-1")).get("token", [""])
        return f"/{self._token}{scope['path']}" if self._is_the_token(in_query[0]) else None

    def _is_the_token(self, text: str) -> bool:
        return secrets.compare_digest(text.encode(errors="replace"), self._token.encode())

    def _is_from_here(self, headers: Headers) -> bool:
        """A foreign Host is a name that was made to point here, a foreign Origin another page."""
        hosts, origins = headers.getlist("host"), headers.getlist("origin")
        is_own_host = len(hosts) == 1 and hosts[0].lower() in self._hosts
        return is_own_host and all(origin == f"http://{hosts[0].lower()}" for origin in origins)
