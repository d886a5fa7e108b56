"""The application: its guard, its headers, its errors and its static files."""

from collections.abc import Awaitable, Callable
from pathlib import Path

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.middleware.gzip import GZipMiddleware
from fastapi.responses import FileResponse, JSONResponse, RedirectResponse
from starlette.exceptions import HTTPException

from bench.errors import InputError
from bench.pages.rendering import PLOTLY_SCRIPT, STATIC
from bench.web import api, views
from bench.web.access import Access
from bench.web.site import Site
from db.errors import DataError, StoreError
from db.store import Store
from estimators.errors import EstimatorError

_HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; connect-src 'self'; "
    "form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}
_STATIC_FILES = {
    path.name: path
    for path in (PLOTLY_SCRIPT, *STATIC.iterdir(), *(Path(__file__).parent / "static").iterdir())
}
# Stated here, because Python takes them from Windows' registry, where they are often wrong.
_MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
_COOKIE_LIFE_S = 30 * 86400


def create_app(store: Store, access: Access) -> FastAPI:
    app = FastAPI(openapi_url=None)
    app.state.site = Site(store, access)
    app.include_router(views.router)
    app.include_router(api.router)
    app.get("/static/{name}")(_static_file)
    for kind in (HTTPException, RequestValidationError, InputError, DataError, EstimatorError, StoreError):
        app.add_exception_handler(kind, _explain)
    if not access.listens_on_loopback:
        app.add_middleware(GZipMiddleware, compresslevel=3)
    app.middleware("http")(_guard)
    return app


async def _guard(request: Request, carry_on: Callable[[Request], Awaitable[Response]]) -> Response:
    access: Access = request.app.state.site.access
    offered = request.query_params.get("token")
    if request.method == "GET" and offered is not None:
        response = _unlock(request, access) if access.is_token(offered.strip()) else _locked(request)
    elif not access.may_read(request):
        response = _locked(request)
    elif request.method not in ("GET", "HEAD") and not access.may_control(request):
        response = _failure(request, 403, "Controls need the token, and work only from this server's pages.")
    else:
        response = await carry_on(request)
    for name, value in _HEADERS.items():
        response.headers.setdefault(name, value)
    return response


def _unlock(request: Request, access: Access) -> Response:
    """Trades the token for a cookie, and takes it out of the address bar."""
    address = request.url.remove_query_params("token")
    path = "/" + address.path.lstrip("/\\")  # Two slashes would lead to another site.
    response = RedirectResponse(f"{path}?{address.query}".rstrip("?"), 303)
    response.set_cookie(*access.cookie, max_age=_COOKIE_LIFE_S, httponly=True, samesite="lax")
    return response


def _locked(request: Request) -> Response:
    response = _failure(request, 401, "This needs the token that cellbench serve printed.", "locked.html")
    response.headers["WWW-Authenticate"] = "Bearer"
    return response


def _failure(request: Request, status: int, message: str, template: str = "error.html") -> Response:
    if request.url.path.startswith("/api/"):
        return JSONResponse({"error": message}, status)
    site: Site = request.app.state.site
    return site.page(request, template, status, message=message)


def _explain(request: Request, error: Exception) -> Response:
    if isinstance(error, HTTPException):
        return _failure(request, error.status_code, error.detail)
    if isinstance(error, RequestValidationError):
        return _failure(
            request, 400, "; ".join(f"{item['loc'][1]}: {item['msg']}" for item in error.errors())
        )
    return _failure(request, 503 if isinstance(error, StoreError) else 400, str(error))


def _static_file(name: str) -> FileResponse:
    if not (path := _STATIC_FILES.get(name)):
        raise HTTPException(404)
    headers = {"Cache-Control": "private, max-age=86400"} if path == PLOTLY_SCRIPT else None
    return FileResponse(path, headers=headers, media_type=_MEDIA_TYPES.get(path.suffix))
