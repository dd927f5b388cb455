"""Who may use the page: only a browser on this machine that was given the printed address."""

import secrets

from flask import Flask, Response, abort, request

_POLICY = (
    "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self' data:; "
    "connect-src 'self'; frame-src 'self'; frame-ancestors 'none'; base-uri 'none'; "
    "form-action 'none'"
)
_HEADERS = {
    "Content-Security-Policy": _POLICY,
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}


def _is(secret: str, given: str | None) -> bool:
    return secrets.compare_digest((given or "").encode(errors="replace"), secret.encode())


def guard(app: Flask, token: str) -> None:
    """Every request for data needs the token, which the page keeps for its own port alone.

    A browser sends its cookies to every port of the machine. So our cookie is another secret, and
    admits only to the page's own files, which a reload asks for before any script has run.
    """
    for_the_files = secrets.token_urlsafe(24)

    def cookie() -> str:
        return f"sagm-{request.environ['SERVER_PORT']}"

    @app.before_request
    def admit() -> None:
        port, host = request.environ["SERVER_PORT"], request.headers.get("Host", "")
        hosts = [f"{name}:{port}".removesuffix(":80") for name in ("127.0.0.1", "localhost")]
        if host not in hosts:
            abort(403, "This page answers only at the address that sagm printed.")
        invited = _is(token, request.args.get("token") or request.headers.get("X-Sagm-Token"))
        # A browser sends no Origin with a picture or a link, but says where they were.
        linked = request.headers.get("Sec-Fetch-Site", "none") not in ("none", "same-origin")
        if request.headers.get("Origin") not in (None, f"http://{host}") or (
            linked and not invited
        ):
            abort(403, "Requests from other pages are refused.")
        own_file = request.endpoint in ("page", "static")
        if not invited and not (own_file and _is(for_the_files, request.cookies.get(cookie()))):
            abort(403, "Open the whole address that sagm printed, with its token.")

    @app.after_request
    def finish(response: Response) -> Response:
        for name, value in _HEADERS.items():
            if name == "Cache-Control" or name not in response.headers:
                response.headers[name] = value
        if response.status_code != 403 and _is(token, request.args.get("token")):
            response.set_cookie(cookie(), for_the_files, httponly=True, samesite="Strict")
        return response
