"""Who may talk to the service, checked before any of a request's body is read.

Without a token, the `Host` must be `localhost` or a loopback address, and a request that a page of another site makes
through the browser gets 403.
"""

import hmac
import ipaddress
import re

from fastapi import HTTPException
from starlette.datastructures import Headers
from starlette.responses import JSONResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from bayes_seis.core.errors import InputError

TOKEN_VARIABLE = "BAYES_SEIS_TOKEN"

_PUBLIC_PATHS = ("/", "/page.js", "/page.css", "/health", "/docs", "/openapi.json")  # the same for every user


def is_loopback(host: str) -> bool:
    """Whether a host is this machine alone. No name is looked up, since another party may control the answer."""
    try:
        return ipaddress.ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def check_exposure(host: str, token: str | None) -> None:
    """Refuse to serve other machines without a token, or with one that can be guessed."""
    how = f'Set {TOKEN_VARIABLE} to the output of: python -c "import secrets; print(secrets.token_urlsafe())"'
    if token is None and not is_loopback(host):
        raise InputError(f"Other machines can reach '{host}', so the service needs a bearer token. {how}")
    if token is not None and not re.fullmatch(r"[!-~]{16,}", token):
        raise InputError(f"The bearer token must be 16 or more ASCII characters, without spaces. {how}")


class Gate:
    """Middleware that checks the Host, the Origin, the token and the size of every request."""

    def __init__(self, app: ASGIApp, token: str | None, max_bytes: int) -> None:
        self.app, self.token, self.max_bytes = app, token, max_bytes

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http" and (refusal := self._refusal(scope)):
            await JSONResponse({"detail": refusal.detail}, refusal.status_code, refusal.headers)(scope, receive, send)
            return
        received = 0

        async def counting() -> Message:
            nonlocal received
            message = await receive()
            received += len(message.get("body", b""))
            if received > self.max_bytes:  # a chunked body states no length
                raise self._too_large()
            return message

        await self.app(scope, counting, send)

    def _refusal(self, scope: Scope) -> HTTPException | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        # A site can point its own name at 127.0.0.1. A token defeats that too, and then any name will do.
        if self.token is None and not is_loopback(re.sub(r":\d+$", "", host)):
            return HTTPException(403, f"Address the service as localhost or 127.0.0.1, or set {TOKEN_VARIABLE}.")
        foreign = headers.get("origin", f"http://{host}").lower() not in (f"http://{host}", f"https://{host}")
        if foreign or (scope["method"] != "GET" and headers.get("sec-fetch-site") in ("cross-site", "same-site")):
            return HTTPException(403, "Pages of other sites may not use this service.")
        if self.token is not None and scope["path"] not in _PUBLIC_PATHS:
            scheme, _, given = headers.get("authorization", "").partition(" ")
            if scheme.lower() != "bearer" or not hmac.compare_digest(given.strip().encode(), self.token.encode()):
                return HTTPException(
                    401, "Send the header 'Authorization: Bearer TOKEN'.", {"WWW-Authenticate": "Bearer"}
                )
        length = headers.get("content-length", "")
        if length.isdecimal() and float(length) > self.max_bytes:
            return self._too_large()
        return None

    def _too_large(self) -> HTTPException:
        return HTTPException(413, f"A request may hold at most {self.max_bytes:,} bytes. Send fewer or smaller files.")
