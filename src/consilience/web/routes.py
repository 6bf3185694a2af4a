"""The routes, which docs/reference/web-app.md lists. They are public, and stay working."""

import asyncio
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from starlette.applications import Starlette
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response, StreamingResponse
from starlette.routing import Route
from starlette.types import ASGIApp

from consilience import examples
from consilience.errors import InputError, listing
from consilience.version import __version__
from consilience.web import state
from consilience.web.drafts import Draft
from consilience.web.errors import BAD_REQUEST, FAILED, NOT_FOUND, HttpError
from consilience.web.guards import REPORT_POLICY, Guard, body_of, error_response, is_same_secret, json_response, ticket
from consilience.web.runs import VIEW
from consilience.web.workbench import Workbench

STATIC = Path(__file__).with_name("static")
# Not the system's own table, which on Windows may call a script plain text.
MEDIA = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
ORIGINS: dict[str, type] = {"path": str, "example": str, "table": str, "files": dict}
REPORT = "results/report.html"

Kind = TypeVar("Kind")


def _field(body: dict[str, Any], name: str, kind: type[Kind]) -> Kind:
    if not isinstance(value := body.get(name), kind):
        raise InputError(f"The request needs {name}, as a {kind.__name__}.", fix="See the routes in the manual.")
    return value


def _asset(request: Request) -> Response:
    assets = {path.relative_to(STATIC).as_posix(): path for path in STATIC.rglob("*") if path.suffix in MEDIA}
    if not (path := assets.get(request.path_params.get("name", "index.html"))):
        raise HttpError(NOT_FOUND, "There is no such page.")
    return Response(path.read_bytes(), media_type=MEDIA[path.suffix])


@dataclass(frozen=True)
class Routes:
    bench: Workbench
    token: str

    async def _draft(self, request: Request) -> Draft:
        return await self.bench.draft(request.path_params["id"])

    async def overview(self, _: Request) -> Response:
        bench, simulated = self.bench, examples.simulated()
        drafts = bench.drafts.latest_first()
        paths = set(await asyncio.to_thread(bench.folder.studies)) - {draft.origin for draft in drafts}
        shipped = [
            {"name": name, "title": title, "simulated": name in simulated, "bugs": examples.is_bugs(name)}
            for name, title in examples.titles().items()
        ]
        listed = {"open": list(map(bench.summary, drafts)), "paths": sorted(paths), "examples": shipped}
        return json_response({"folder": str(bench.folder.root), **listed})

    async def open(self, request: Request) -> Response:
        body = await body_of(request)
        if len(kinds := [kind for kind in ORIGINS if kind in body]) != 1:
            raise InputError("The request does not say what to open.", fix=f"Give one of {listing(list(ORIGINS))}.")
        name = _field(body, "name", str) if "name" in body else None
        draft = await self.bench.open(kinds[0], _field(body, kinds[0], ORIGINS[kinds[0]]), name)
        return json_response(self.bench.status(draft, with_files=True))

    async def study(self, request: Request) -> Response:
        draft = await self._draft(request)
        return json_response(self.bench.status(draft, request.query_params.get("revision") != str(draft.revision)))

    async def edit(self, request: Request) -> Response:
        body, draft = await body_of(request), await self._draft(request)
        revision = _field(body, "revision", int)
        if with_files := body.get("reload") is True:
            await self.bench.reload(draft, revision)
        elif with_files := "setting" in body:
            await self.bench.change_setting(draft, revision, body["setting"], body.get("value"))
        else:
            with_files = await self.bench.edit(draft, revision, _field(body, "files", dict), body.get("marks") is True)
        return json_response(self.bench.status(draft, with_files))

    async def discard(self, request: Request) -> Response:
        await self.bench.discard(self.bench.drafts[request.path_params["id"]])
        return json_response({})

    async def check(self, request: Request) -> Response:
        return json_response(await self.bench.checks.of(await self._draft(request)))

    async def save(self, request: Request) -> Response:
        body, draft = await body_of(request), await self._draft(request)
        name = _field(body, "name", str) if "name" in body else None
        renamed = await self.bench.save(draft, _field(body, "revision", int), name)
        return json_response({**self.bench.status(draft, with_files=True), "renamed": renamed})

    async def run(self, request: Request) -> Response:
        draft = await self._draft(request)
        await (self.bench.runs.start if request.method == "POST" else self.bench.runs.cancel)(draft)
        return json_response(self.bench.status(draft, with_files=False))

    async def results(self, request: Request) -> Response:
        draft = await self._draft(request)
        folder = self.bench.runs.finished(draft)
        current = folder.name == draft.fingerprint
        if not (form := request.query_params.get("format")):
            if not (view := state.read(folder / VIEW)):
                raise HttpError(NOT_FOUND, "The results of this study are damaged.", "Run it again.")
            report = f"/reports/{draft.id}/{ticket(self.token, f'{draft.id}/{folder.name}')}"
            superseded = view.get("release") != __version__
            return json_response({**view, "current": current, "report": report, "superseded": superseded})
        if form == "html":
            suffix, content = "-report.html", (folder / REPORT).read_bytes()
        else:
            suffix, content = await self.bench.export(draft, form)
        name = quote(f"{draft.name}{'' if current else '-before-edits'}{suffix}", safe="")
        headers = {"content-disposition": f"attachment; filename*=UTF-8''{name}"}
        return Response(content, headers=headers, media_type="application/octet-stream")

    async def without(self, request: Request) -> Response:
        sources, draft = _field(await body_of(request), "sources", list), await self._draft(request)
        answers = await self.bench.runs.without(draft, list(map(str, sources)))
        return StreamingResponse((json.dumps(each) + "\n" async for each in answers), media_type="application/x-ndjson")

    async def report(self, request: Request) -> Response:
        try:
            folder = self.bench.runs.finished(draft := await self._draft(request))
            allowed = is_same_secret(request.path_params["ticket"], ticket(self.token, f"{draft.id}/{folder.name}"))
        except HttpError:
            allowed = False
        if not allowed:
            raise HttpError(NOT_FOUND, "There is no such report.", "Open it again from the app.")
        headers = {"content-security-policy": REPORT_POLICY}
        page, part = (folder / REPORT).read_bytes(), request.query_params.get("part")
        # The page prints a report's body and its style apart, since its own policy allows no style within HTML.
        if part == "style":
            return Response(page.partition(b"<style>")[2].partition(b"</style>")[0], media_type="text/css")
        if part == "body":
            page = b"<!DOCTYPE html>" + page.partition(b"</head>")[2].replace(b' style="', b' data-style="')
        return Response(page, headers=headers, media_type="text/html")

    def table(self) -> list[Route]:
        study = "/api/studies/{id}"
        return [
            Route("/", _asset),
            Route("/static/{name:path}", _asset),
            Route("/api/studies", self.overview),
            Route("/api/studies", self.open, methods=["POST"]),
            Route(study, self.study),
            Route(study, self.edit, methods=["PATCH"]),
            Route(study, self.discard, methods=["DELETE"]),
            Route(f"{study}/check", self.check),
            Route(f"{study}/save", self.save, methods=["POST"]),
            Route(f"{study}/run", self.run, methods=["POST", "DELETE"]),
            Route(f"{study}/results", self.results),
            Route(f"{study}/without", self.without, methods=["POST"]),
            Route("/reports/{id}/{ticket}", self.report),
        ]


async def _handle_error(_: Request, error: Exception) -> Response:
    if isinstance(error, OSError):
        fix = "Check that the served folder is still there, and that the disk has room."
        return error_response(HttpError(FAILED, f"A file could not be read or written: {error.strerror}.", fix))
    return error_response(
        error if isinstance(error, InputError) else HttpError(BAD_REQUEST, "The request was cut short.")
    )


def application(bench: Workbench, token: str, port: int) -> ASGIApp:
    handlers: dict[Any, Any] = dict.fromkeys((InputError, OSError, ClientDisconnect), _handle_error)
    return Guard(Starlette(routes=Routes(bench, token).table(), exception_handlers=handlers), token, port)
