"""A real `consilience serve` on a folder of the test's own, and a client for it."""

import base64
import http.client
import json
import re
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

PATIENCE = 120
MODEL = "model {\n  p ~ dbeta(1, 1)\n  for (i in 1:3) {\n    r[i] ~ dbin(p, n[i])\n  }\n}\n"
DATA = "list(r = c(10, 30, 12), n = c(100, 100, 100))\n"
STUDY = 'model = "model.bug"\ndata = ["data.txt"]\n'


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    content: bytes

    @property
    def json(self):
        return json.loads(self.content)


class Server:
    def __init__(self, folder, *options, environment=None):
        self.folder = folder
        command = [sys.executable, "-m", "consilience", "serve", str(folder), *(options or ("--port", "0"))]
        command += ["--no-browser"] * (environment is None)
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        self.process = subprocess.Popen(command, text=True, env=environment, **pipes)
        said = self.process.stdout.readline() + self.process.stdout.readline()
        found = re.search(r"(http://127\.0\.0\.1:(\d+))/#token=(\S+)", said)
        assert found, self.process.communicate()
        self.address, self.origin, self.port, self.token = found[0], found[1], int(found[2]), found[3]

    def stop(self, how=signal.SIGINT):
        """What it wrote to stderr. Its children share that, so this returns only once they have all gone."""
        self.process.send_signal(how)
        return self.process.communicate(timeout=PATIENCE)[1]

    def restarted(self, how=signal.SIGINT):
        self.stop(how)
        return Server(self.folder, "--port", str(self.port))

    def request(self, method, path, body=None, **headers):
        """A header that is None is left out."""
        headers = {"authorization": f"Bearer {self.token}"} | {k.replace("_", "-"): v for k, v in headers.items()}
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)
        content = json.dumps(body) if isinstance(body, dict) else body
        connection.request(method, path, content, {name: value for name, value in headers.items() if value is not None})
        response = connection.getresponse()
        reply = Reply(response.status, response.headers, response.read())
        connection.close()
        return reply

    def ask(self, method, study=None, route="", body=None, expect=200):
        reply = self.request(method, "/api/studies" + (f"/{study['id']}{route}" if study else ""), body)
        assert reply.status == expect, reply.content
        return reply.json

    def open(self, expect=200, **what):
        return self.ask("POST", body=what, expect=expect)

    def upload(self, files, expect=200):
        return self.open(expect, files={name: as_bytes(content) for name, content in files.items()})

    def edit(self, study, files, expect=200):
        changes = {name: {"text": each} if isinstance(each, str) else each for name, each in files.items()}
        return self.ask("PATCH", study, "", {"revision": study["revision"], "files": changes}, expect)

    def save(self, study, expect=200, **name):
        return self.ask("POST", study, "/save", {"revision": study["revision"], **name}, expect)

    def run_until(self, study, reached):
        return until(lambda: reached(run := self.ask("GET", study)["run"]) and run)

    def run(self, study):
        self.ask("POST", study, "/run")
        assert (run := self.run_until(study, lambda run: run["state"] != "running"))["state"] == "done", run
        return self.ask("GET", study, "/results")

    def without(self, study, *sources):
        reply = self.request("POST", f"/api/studies/{study['id']}/without", {"sources": sources})
        assert reply.status == 200, reply.content
        return [json.loads(line) for line in reply.content.splitlines()]

    def children(self):
        tasks = Path(f"/proc/{self.process.pid}/task").iterdir()
        return {int(pid) for task in tasks for pid in (task / "children").read_text().split()}


def as_bytes(content):
    return {"bytes": base64.b64encode(content.encode() if isinstance(content, str) else content).decode()}


def until(found):
    deadline = time.monotonic() + PATIENCE
    while not (result := found()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return result


def write_files(folder, files=None):
    folder.mkdir(parents=True)
    for name, text in ({"study.toml": STUDY, "model.bug": MODEL, "data.txt": DATA} | (files or {})).items():
        (folder / name).write_text(text, encoding="utf-8")
    return folder
