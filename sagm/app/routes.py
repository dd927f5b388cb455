"""What the page asks of the server. These routes are private to the page."""

import contextlib
import io
from pathlib import Path
from typing import IO, Any

from flask import Flask, Response, abort, request, send_file

import sagm
from sagm.app import planning, repeat, views
from sagm.app.advice import advice
from sagm.app.controls import sections
from sagm.app.guard import guard
from sagm.app.running import Runner
from sagm.app.shelf import Shelf
from sagm.app.uploads import Uploads
from sagm.runtime.errors import InputError

_MOST_JSON = 5_000_000  # bytes
_TYPES = {"js": "text/javascript", "css": "text/css", "html": "text/html", "svg": "image/svg+xml"}
# A folder of results may be someone else's, so no script in a report runs here.
_REPORT_POLICY = (
    "sandbox allow-same-origin; default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "frame-ancestors 'self'"
)


def application(token: str, uploads: Uploads, shelf: Shelf, runner: Runner) -> Flask:
    """`sagm` imports each of its names on first use, so the page opens at once."""
    app = Flask(__name__)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    guard(app, token)

    def sent() -> dict[str, Any]:
        request.max_content_length = _MOST_JSON
        return body if isinstance(body := request.get_json(), dict) else abort(400)

    @app.after_request
    def typed(response: Response) -> Response:
        """Flask would ask the Windows registry, which often calls a script plain text."""
        name = "index.html" if request.path == "/" else request.path
        if response.status_code < 400 and (kind := _TYPES.get(name.rpartition(".")[2])):
            response.mimetype = kind
        return response

    @app.errorhandler(InputError)
    def refused(error: InputError) -> Any:
        return {"error": advice(error)}, 422

    @app.get("/")
    def page() -> Response:
        return app.send_static_file("index.html")

    @app.get("/start")
    def start() -> Any:
        return {"sections": sections(), "folder": str(shelf.folder), "limit": Uploads.most_bytes}

    @app.post("/uploads")
    def upload() -> Any:
        kept = uploads.receive(request.args.get("name", ""), request.stream, request.content_length)
        return {"id": kept.id, "name": kept.name}

    @app.post("/examples/<name>")
    def example(name: str) -> Any:
        plots = sagm.example(name).spreadsheet()
        with uploads.new(f"{name}-example.csv", name) as kept:
            plots.to_csv(kept.path, index=False)
        return {"id": kept.id, "name": kept.name}

    @app.get("/uploads/<id>")
    def first_look(id: str) -> Any:
        sheet, encoding = (request.args.get(name) or None for name in ("sheet", "encoding"))
        return views.first_look(uploads[id], sheet, encoding, request.args.get("header", type=int))

    @app.post("/uploads/<id>/field")
    def field(id: str) -> Any:
        return views.field(uploads[id], sent())

    @app.post("/uploads/<id>/fit")
    def fit(id: str) -> Any:
        runner.start(uploads[id], sent())
        return runner.status

    @app.post("/uploads/<id>/open")
    def open_saved(id: str) -> Any:
        runner.start(uploads[id], None)
        return runner.status

    @app.post("/plan")
    def plan() -> Any:
        return planning.shown(sent(), shelf)

    @app.get("/plan/<name>")
    def plan_file(name: str) -> Response:
        choices = {key: text for key, text in request.args.items() if key != "token"}
        content = io.BytesIO(planning.file(choices, shelf, name))
        name = planning.download_name(choices, name)
        return send_file(content, as_attachment=True, download_name=name)

    @app.get("/run")
    def status() -> Any:
        return runner.status

    @app.get("/run/report.html")
    def early_report() -> Response:
        report = runner.early_report or abort(404)
        return Response(report, headers={"Content-Security-Policy": _REPORT_POLICY})

    @app.delete("/run")
    def stop() -> Any:
        runner.stop()
        return runner.status

    @app.get("/fits")
    def fits() -> Any:
        return shelf.records()

    def file_of(number: int, name: str) -> Path:
        if path := shelf.file(number, name):
            return path
        abort(404, f"Fit {number} no longer has {name}. Its folder was removed or changed.")

    def download(number: int, name: str, content: Path | IO[bytes]) -> Response:
        name = shelf.download_name(number, name)
        return send_file(content, as_attachment=True, download_name=name)

    @app.patch("/fits/<int:number>")
    def rename(number: int) -> Any:
        shelf.rename(number, str(sent().get("name", "")))
        return shelf.records()

    @app.delete("/fits/<int:number>")
    def remove(number: int) -> Any:
        shelf.remove(number)
        return shelf.records()

    @app.get("/fits/<int:number>/texts")
    def texts(number: int) -> Any:
        """What the page offers to copy. A folder from an earlier release has no methods.txt."""
        path, found = shelf.file(number, "methods.txt"), dict[str, Any]()
        with contextlib.suppress(InputError):  # Its choices may be of another release.
            found = repeat.of_fit(number, shelf.about(number))
        return found | {"methods": path and path.read_text("utf-8-sig", "replace").strip()}

    @app.get("/fits/<int:number>/next")
    def next_plan(number: int) -> Any:
        return planning.next_trial(file_of(number, "fit.nc"))

    @app.get("/fits/<int:number>/tables.zip")
    def tables(number: int) -> Response:
        file_of(number, "findings.csv")
        return download(number, "tables.zip", shelf.tables(number))

    @app.get("/fits/<int:number>/pictures")
    def pictures(number: int) -> Any:
        found = sagm.pictures(sagm.load(file_of(number, "fit.nc")))
        return [{"kind": one.kind, "title": one.title, "of": one.crops} for one in found]

    @app.get("/fits/<int:number>/pictures/<int:at>.<any(svg, pdf):form>")
    def picture(number: int, at: int, form: str) -> Response:
        """It is drawn from the saved fit, so a folder from an earlier release has them too."""
        found = sagm.pictures(sagm.load(file_of(number, "fit.nc")))
        one = found[at] if at < len(found) else abort(404)
        name = f"{one.kind}{f'-{at + 1}' * bool(one.crops)}.{form}"
        with views.one_at_a_time:
            return download(number, name, io.BytesIO(one.image(form)))

    @app.get("/fits/<int:number>/<name>")
    def result(number: int, name: str) -> Response:
        path, is_shown = file_of(number, name), name == "report.html" and "save" not in request.args
        response = send_file(path) if is_shown else download(number, name, path)
        response.headers["Content-Security-Policy"] = _REPORT_POLICY
        return response

    return app
