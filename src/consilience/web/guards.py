"""What every request must pass, so that other sites and other users of the machine get nowhere.

The token travels in a header, never in a cookie: a browser sends a cookie to every port of localhost.
"""

import hmac
import json
from dataclasses import dataclass
from typing import Any

from starlette.datastructures import Headers, MutableHeaders
from starlette.requests import Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from consilience.errors import InputError
from consilience.web.errors import BAD_REQUEST, FORBIDDEN, NO_TOKEN, TOO_LARGE, HttpError
from consilience.web.folder import MAX_BYTES

# Files travel in base64.
MAX_BODY = MAX_BYTES * 4 // 3 + 100_000
PAGE_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; connect-src 'self'; "
    "frame-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"
)
REPORT_POLICY = (
    "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:; base-uri 'none'; form-action 'none'; "
    "frame-ancestors 'self'"
)
HEADERS = {
    "content-security-policy": PAGE_POLICY,
    "x-content-type-options": "nosniff",
    "referrer-policy": "no-referrer",
    "cross-origin-opener-policy": "same-origin",
    "cross-origin-resource-policy": "same-origin",
    "cache-control": "no-store",
}


@dataclass(frozen=True)
class Guard:
    """ASGI middleware that checks each request's host, origin and token, and adds the security headers."""

    app: ASGIApp
    token: str
    port: int

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        refusal = self._refusal(scope["path"], Headers(scope=scope))
        await (error_response(refusal) if refusal else self.app)(scope, receive, with_headers)

    def _refusal(self, path: str, headers: Headers) -> HttpError | None:
        # A name of someone else's that resolves to this machine would make their page ours.
        host, port = headers.get("host", "").lower(), "" if self.port == 80 else f":{self.port}"
        if host not in (f"127.0.0.1{port}", f"localhost{port}"):
            return HttpError(FORBIDDEN, "This server answers only to its own address.", f"Use http://127.0.0.1{port}/.")
        # The page holds nothing of the user's, and a report has a ticket in place of the token.
        public = path == "/" or path.startswith(("/static/", "/reports/"))
        foreign = not public and headers.get("sec-fetch-site", "none") not in ("none", "same-origin")
        if foreign or headers.get("origin", f"http://{host}") != f"http://{host}":
            return HttpError(FORBIDDEN, "Other sites cannot use this server.")
        if not (public or is_same_secret(headers.get("authorization", ""), f"Bearer {self.token}")):
            return HttpError(
                NO_TOKEN, "The token is missing or old.", "Open the address that consilience serve printed."
            )
        return None


def is_same_secret(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def ticket(token: str, subject: str) -> str:
    """A secret that opens one report. A frame cannot send the token's header, so its address has this instead."""
    return hmac.new(token.encode(), subject.encode(), "sha256").hexdigest()


async def body_of(request: Request) -> dict[str, Any]:
    """The JSON object of a request. It is refused as soon as it is too large, whatever length it declares."""
    fix = "Keep only the evidence in the files, or use consilience analyse."
    too_large = HttpError(TOO_LARGE, f"That is more than the web app's limit of {MAX_BYTES // 10**6} MB.", fix)
    if int(request.headers.get("content-length", 0)) > MAX_BODY:
        raise too_large
    content = bytearray()
    async for chunk in request.stream():
        content += chunk
        if len(content) > MAX_BODY:
            raise too_large
    try:
        body = json.loads(content or b"{}")
    except (ValueError, RecursionError):
        body = None
    if not isinstance(body, dict):
        raise InputError("The request is not a JSON object.", fix="See the routes in the manual.")
    return body


def json_response(value: object, status: int = 200) -> Response:
    return Response(json.dumps(value, allow_nan=False), status, media_type="application/json")


def error_response(error: InputError) -> Response:
    status, reason = (error.status, error.reason) if isinstance(error, HttpError) else (BAD_REQUEST, "")
    return json_response({"cause": error.cause, "fix": error.fix, "reason": reason}, status)
