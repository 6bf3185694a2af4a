"""The routes of a real server: its guards, its care of users' files, and its runs."""

import io
import json
import os
import re
import signal
import socket
import stat
import sys
import zipfile
from pathlib import Path
from urllib.parse import unquote

import pytest
import xlsxwriter
from helpers import ERRORS, ROOT, run
from scipy import stats
from web.served import DATA, MODEL, STUDY, Server, as_bytes, until, write_files

from consilience.web.guards import MAX_BODY
from consilience.web.routes import Routes

ROUTES = [(method, route.path) for route in Routes(None, "").table() for method in sorted(route.methods - {"HEAD"})]
NAME = "a;b 'ünï' =1+1"
linux_only = pytest.mark.skipif(sys.platform != "linux", reason="finds processes through /proc")


def errors_of(server, study):
    return server.ask("GET", study, "/check")["errors"]


@pytest.fixture(scope="module")
def finished(server):
    study = server.save(server.upload({"model.bug": MODEL, "data.txt": DATA}), name=NAME)
    return study, server.run(study)


class TestGuards:
    @pytest.mark.parametrize(("method", "path"), [route for route in ROUTES if route[1].startswith("/api")])
    def test_every_route_needs_the_token(self, server, method, path):
        path = path.format(id="0" * 12)
        for given in (None, "Bearer wrong", "Bearer ü", f"Bearer {server.token[:-1]}"):
            assert server.request(method, path, authorization=given).status == 401
        elsewhere = server.request(method, f"{path}?token={server.token}", authorization=None, cookie=server.token)
        assert elsewhere.status == 401

    def test_only_its_own_host_and_origin(self, server):
        for path in ("/", "/api/studies"):
            for host in (f"example.org:{server.port}", "127.0.0.1", f"127.0.0.1:{server.port}.example.org"):
                assert server.request("GET", path, host=host).status == 403
            for origin in ("https://example.org", "null", "http://127.0.0.1:1"):
                assert server.request("GET", path, origin=origin).status == 403
            assert server.request("GET", path, origin=server.origin).status == 200
            assert server.request("GET", path, host=f"localhost:{server.port}").status == 200
        assert server.request("GET", "/api/studies", sec_fetch_site="same-site").status == 403

    def test_the_page_holds_no_secret_and_allows_nothing_from_outside(self, server):
        page = server.request("GET", "/", authorization=None)
        policy = page.headers["content-security-policy"]
        assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        assert server.token.encode() not in page.content and "set-cookie" not in page.headers
        for path in ("/static/../routes.py", "/static/%2e%2e/routes.py", "/static/../api/studies"):
            assert server.request("GET", path, authorization=None).status == 404

    def test_a_report_is_sandboxed_and_needs_its_ticket(self, server, finished):
        address = finished[1]["report"]
        report = server.request("GET", address, authorization=None)
        assert report.status == 200 and report.headers["content-security-policy"].startswith(
            "sandbox; default-src 'none'"
        )
        assert server.token not in address
        assert server.request("GET", f"{address[:-1]}x", authorization=None).status == 404

    def test_no_path_leaves_the_folder(self, server):
        outside = write_files(server.folder.parent / "outside", {"model.bug": "SECRET"})
        (server.folder / "door").symlink_to(outside)
        (write_files(server.folder / "linked") / "data.txt").unlink()
        (server.folder / "linked/data.txt").symlink_to(outside / "model.bug")
        write_files(server.folder / "climbing", {"study.toml": 'model = "../../outside/model.bug"'})
        paths = ["../outside/study.toml", str(outside / "study.toml"), "door/study.toml", ".consilience/x.csv"]
        for path in (*paths, "linked/study.toml", "climbing/study.toml"):
            assert "outside the folder" in server.open(403, path=path)["cause"]
        assert not [path for path in server.ask("GET")["paths"] if path.startswith(("door", ".consilience"))]

        study = server.open(path=f"{write_files(server.folder / 'edited').name}/study.toml")
        for name in (outside / "model.bug", "../../outside/model.bug", "../door/model.bug"):
            study = server.edit(study, {"study.toml": f'model = "{name}"'})
            (error,) = errors_of(server, study)
            assert re.search("outside the folder|no such file", error["cause"]) and error["file"] == "study.toml"
            assert "SECRET" not in json.dumps(server.ask("GET", study))

    @pytest.mark.parametrize("name", ["../up", "a/b", "a\\b", ".consilience", "con", "a\nb", "~", "", "x" * 300])
    def test_names_are_not_paths(self, server, name):
        study = server.upload({"model.bug": MODEL})
        assert "cannot be the name" in server.upload({name: MODEL}, 400)["cause"]
        assert "cannot be the name" in server.edit(study, {name: "text"}, 400)["cause"]
        assert "cannot be the name" in server.save(study, 400, name=name)["cause"]

    def test_a_draft_that_came_with_the_folder_writes_nothing_outside(self, tmp_path, request):
        outside, files = tmp_path / "outside", {"study.toml": {"text": STUDY}}
        drafts = {"a" * 12: (str(outside), files), "b" * 12: ("b", files | {str(outside / "x"): {"text": "x"}})}
        for identifier, (name, files) in drafts.items():
            (folder := tmp_path / "served/.consilience/drafts" / identifier).mkdir(parents=True)
            (folder / "draft.json").write_text(json.dumps({"format": 1, "name": name, "files": files, "home": "."}))
        server = Server(tmp_path / "served")
        request.addfinalizer(server.stop)
        assert "outside the folder" in errors_of(server, {"id": "a" * 12})[0]["cause"]
        server.save({"id": "b" * 12, "revision": 0}, 403, name="copy")
        assert not outside.exists()

    def test_uploads_have_a_cap(self, server):
        assert server.request("POST", "/api/studies", content_length=str(MAX_BODY + 1)).status == 413
        undeclared = (b" " * 2**20 for _ in range(MAX_BODY // 2**20 + 1))
        assert server.request("POST", "/api/studies", undeclared).status == 413

    @pytest.mark.parametrize(
        "body", [b"{", b"[]", b"[" * 100_000, {}, {"path": 1}, {"files": {"a.bug": 1}}], ids=lambda b: str(b)[:30]
    )
    def test_a_malformed_request_is_explained(self, server, body):
        reply = server.request("POST", "/api/studies", body)
        assert reply.status == 400 and reply.json["fix"]

    def test_the_state_is_private(self, server, finished):
        state = server.folder / ".consilience"
        kept = [path for path in state.rglob("*") if path.is_file() and path.name != "lock"]
        assert {stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (state, *kept)} == {0}
        assert not any(server.token.encode() in path.read_bytes() for path in kept)

    def test_the_manual_lists_every_route(self):
        manual = (ROOT / "docs/reference/web-app.md").read_text(encoding="utf-8")
        listed = set(re.findall(r"`(GET|POST|PATCH|DELETE) (/[^` ?]*)", manual))
        assert listed == {(method, re.sub(r"\{(\w+).*?\}", lambda m: m[1].upper(), path)) for method, path in ROUTES}


class TestFiles:
    def test_an_error_has_its_place_and_goes_when_mended(self, server):
        study = server.upload({"counts.txt": DATA, "code.txt": MODEL.replace("dbeta", "dbeat")})
        (error,) = errors_of(server, study)
        assert [error[key] for key in ("file", "line", "column", "length")] == ["code.txt", 2, 7, 5]
        study = server.edit(study, {"code.txt": MODEL, "spare.txt": as_bytes("list(k = 1)")})
        check = server.ask("GET", study, "/check")
        assert check["errors"] == [] and check["fingerprint"] == study["fingerprint"] and "<svg" in check["graph"]
        assert study["files"]["study.toml"]["text"] == 'model = "code.txt"\ndata = ["counts.txt", "spare.txt"]\n'
        study = server.edit(study, {"study.toml": 'model = "code.txt"\ndata = "counts.txt"'})
        assert server.ask("GET", study, "/check")["warnings"][0].startswith("spare.txt: this file is not used")

    def test_what_cannot_be_opened(self, server):
        assert "no evidence table or BUGS model" in server.upload({"notes.txt": "Hello"}, 400)["cause"]
        assert server.upload({"broken.xlsx": b"PK\x03\x04 and no more"}, 400)["cause"].startswith("broken.xlsx: ")

    def test_a_workbook_is_never_written_over(self, server):
        folder = write_files(server.folder / "book", {"study.toml": "model = './mine.xlsx' # mine.xlsx\n"})
        with xlsxwriter.Workbook(folder / "mine.xlsx") as book:
            sheet = book.add_worksheet("Evidence")
            sheet.write_row(0, 0, ["source", "estimates", "events", "total"])
            sheet.write_row(1, 0, ["Survey", "p", 4])
            sheet.write_formula(1, 3, "=5*8", None, 40)
        original = (folder / "mine.xlsx").read_bytes()

        def with_events(study, name, events):
            sheets = server.ask("GET", study)["files"][name]["sheets"]
            sheets[0]["rows"][1][2] = events
            return server.edit(study, {name: {"sheets": sheets}})

        study = with_events(server.open(path="book/study.toml"), "mine.xlsx", 41)
        (error,) = errors_of(server, study)
        assert [error[key] for key in ("file", "sheet", "row", "column")] == ["mine.xlsx", "Evidence", 1, 2]
        study = with_events(study, "mine.xlsx", 4)
        assert study["saved"] and "formulas" not in str(server.ask("GET", study, "/check")["warnings"])

        study = with_events(study, "mine.xlsx", 7)
        saved = server.save(study)
        assert saved["fingerprint"] == study["fingerprint"] and saved["renamed"] == {"mine.xlsx": "mine-edited.xlsx"}
        assert (folder / "study.toml").read_text() == 'model = "mine-edited.xlsx" # mine.xlsx\n'
        assert list(server.ask("GET", saved, "/check")["hints"]) == ["mine-edited.xlsx"]
        saved = server.save(with_events(saved, "mine-edited.xlsx", 8))
        assert sorted(path.name for path in folder.glob("*.xlsx")) == ["mine-edited.xlsx", "mine.xlsx"]
        assert (folder / "mine.xlsx").read_bytes() == original
        # As a tab that missed those saves would send it.
        behind = {"study.toml": "model = 'mine.xlsx'", "mine.xlsx": saved["files"]["mine-edited.xlsx"]}
        saved = server.edit(saved, behind)
        assert saved["names"] == ["study.toml", "mine-edited.xlsx"] and errors_of(server, saved) == []
        loaded = server.ask("PATCH", saved, "", {"revision": saved["revision"], "reload": True})
        assert loaded["files"]["mine-edited.xlsx"]["sheets"][0]["rows"][1] == ["Survey", "p", 8, 40]

    def test_an_edited_csv_keeps_its_separator_and_its_original(self, server):
        original = b"source;estimates;events;total\nA;p;4;40\n"
        study = server.upload({"t.csv": original})
        sheets = study["files"]["t.csv"]["sheets"]
        sheets[0]["rows"][1][2] = 5
        assert "only one sheet" in server.edit(study, {"t.csv": {"sheets": sheets * 2}}, 400)["cause"]
        server.save(server.edit(study, {"t.csv": {"sheets": sheets}}), name="csv")
        assert (server.folder / "csv/t.csv").read_bytes() == original
        assert (server.folder / "csv/t-edited.csv").read_text() == "source;estimates;events;total\nA;p;5;40\n"

    def test_an_edited_csv_is_still_the_sheet_that_its_name_says(self, server):
        tables = {
            "parameters.csv": "parameter,events,total\nq,1,4\n",
            "evidence.csv": "source,estimates,events,total\nA,q,4,40\n",
        }
        study = server.upload(tables)
        sheets = study["files"]["parameters.csv"]["sheets"]
        sheets[0]["rows"][1][1] = 2
        study = server.edit(study, {"parameters.csv": {"sheets": sheets}})
        assert "1 observation" in server.ask("GET", study, "/check")["holds"]
        assert "edited/parameters.csv" in server.save(study, name="two tables")["files"]

    def test_a_change_on_disk_or_in_another_tab_is_not_written_over(self, server):
        folder = write_files(server.folder / "shared")
        first = server.open(path="shared/study.toml")
        study = server.edit(first, {"data.txt": DATA.replace("10,", "11,")})
        assert server.edit(first, {"data.txt": "lost?"}, 409)["reason"] == "revision"
        (folder / "data.txt").write_text(theirs := DATA.replace("10,", "9,"))
        assert server.ask("GET", study)["changed_on_disk"] == ["shared/data.txt"]
        assert server.save(study, 409)["reason"] == "disk"
        assert "already" in server.save(study, 409, name="shared")["cause"]
        assert server.save(study, name="ours")["changed_on_disk"] == []
        assert (folder / "data.txt").read_text() == theirs and "11," in (server.folder / "ours/data.txt").read_text()

    def test_a_study_may_name_other_files_of_the_served_folder(self, server):
        write_files(server.folder / "common")
        write_files(server.folder / "user", {"data.txt": "unreadable"})
        study = server.open(path="user/study.toml")
        study = server.edit(study, {"study.toml": STUDY.replace("data.txt", "../common/data.txt"), "data.txt": None})
        assert errors_of(server, study) == []
        assert "shared" in server.edit(study, {"../common/data.txt": "mine"}, 400)["cause"]
        assert server.save(study)["saved"] and (server.folder / "user/data.txt").exists()


class TestRuns:
    def test_the_saved_folder_gives_the_same_numbers(self, server, finished):
        done = run("analyse", str(server.folder / NAME), "--json")
        row, (shown,) = json.loads(done.stdout)["summary"]["p"], finished[1]["estimates"]
        assert shown["ends"] == [row["q2.5"], row["median"], row["q97.5"]]

    def test_a_switch_gives_the_posterior_of_the_rest(self, server, finished):
        study, results = finished
        assert "r[2]" in [check["source"] for check in results["checks"] if check["suspect"]]
        first, checked = server.without(study, "r[2]")
        (estimate,) = first["estimates"]
        assert abs(estimate["ends"][1] - stats.beta(23, 179).median()) < ERRORS * float(estimate["mcse"])
        assert (first["complete"], checked["complete"]) == (False, True)
        assert [(check["source"], check["suspect"]) for check in checked["checks"]] == [
            ("r[1]", False),
            ("r[3]", False),
        ]
        assert checked["doubts"] == []
        assert server.without(study, *results["sources"])[-1]["doubts"][0]["headline"] == "No data are left on p."
        assert "not a source" in server.without(study, "r[9]")[0]["cause"]

    def test_downloads(self, server, finished):
        route = f"/api/studies/{finished[0]['id']}/results?format="
        report, tables, unknown = (server.request("GET", route + form) for form in ("html", "csv", "../x"))
        name = re.fullmatch(r"attachment; filename\*=UTF-8''([\w%.-]+)", report.headers["content-disposition"])
        assert unquote(name[1]) == f"{NAME}-report.html" and b"<html" in report.content
        assert "csv/summary.csv" in zipfile.ZipFile(io.BytesIO(tables.content)).namelist()
        assert unknown.status == 400

    def test_results_never_pass_for_those_of_edited_files(self, server, finished):
        study = server.edit(server.ask("GET", finished[0]), {"data.txt": DATA.replace("30", "13")})
        assert not server.ask("GET", study, "/results")["current"]
        assert "no results for the files" in server.ask("POST", study, "/without", {"sources": ["r[1]"]}, 409)["cause"]
        server.edit(study, {"data.txt": DATA})
        assert server.ask("GET", study, "/results")["current"]

    def test_results_of_another_release_are_marked(self, server, finished):
        assert not finished[1]["superseded"]
        (view,) = (server.folder / ".consilience/drafts" / finished[0]["id"]).glob("runs/*/view.json")
        view.write_text(json.dumps(json.loads(view.read_text()) | {"release": "0.0.0"}))
        assert server.ask("GET", finished[0], "/results")["superseded"]

    @linux_only
    def test_a_run_that_dies_takes_nothing_with_it(self, server):
        study, before = server.open(example="prenatal-hiv"), server.children()
        server.ask("POST", study, "/run")
        server.run_until(study, lambda run: run.get("draws"))
        (runner,) = server.children() - before
        os.kill(runner, signal.SIGKILL)
        ended = server.run_until(study, lambda run: run["state"] != "running")
        assert ended["state"] == "failed" and "Killed" in ended["cause"]
        assert server.ask("POST", study, "/run")["run"]["state"] == "running"
        until(lambda: server.children() - before)
        assert server.ask("DELETE", study, "/run")["run"]["state"] == "cancelled"
        assert server.children() <= before


class TestCommand:
    def test_mistakes_are_explained(self, server, tmp_path):
        (later := tmp_path / "later/.consilience/drafts/0123456789ab").mkdir(parents=True)
        (later / "draft.json").write_text('{"format": 99}')
        with socket.create_server(("127.0.0.1", 0)) as taken:
            for words, said in (
                ([tmp_path / "missing"], "no such folder"),
                ([later / "draft.json"], "is a file"),
                ([tmp_path, "--port", taken.getsockname()[1]], "another program is using it"),
                ([tmp_path, "--port", 70000], "cannot be 70000"),
                ([server.folder], "already being served"),
                ([tmp_path / "later", "--port", 0], "Upgrade consilience"),
            ):
                done = run("serve", "--no-browser", *map(str, words))
                assert done.returncode == 2 and said in done.stderr and "Traceback" not in done.stderr

    @linux_only
    @pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL], ids=["interrupted", "killed"])
    def test_a_stop_leaves_no_process_and_the_browser_never_sees_the_token(self, tmp_path, how):
        browser, seen = tmp_path / "browser", tmp_path / "seen"
        browser.write_text(f'#!/bin/sh\necho "$@" > "{seen}"\n')
        browser.chmod(0o700)
        server = Server(tmp_path, environment=os.environ | {"BROWSER": str(browser)})
        given = until(lambda: seen.exists() and seen.read_text().strip())
        launcher = Path(unquote(given.removeprefix("file://")))
        assert server.token not in given and server.address in launcher.read_text()
        assert stat.S_IMODE(launcher.stat().st_mode) == 0o600

        study = server.upload({"model.bug": MODEL, "data.txt": DATA})
        server.ask("POST", study, "/run")
        until(lambda: len(server.children()) == 3)
        assert server.stop(how) == ""
        assert server.process.returncode == (0 if how == signal.SIGINT else -how)
