"""A real scheduler and two worker processes, on loopback."""

import _thread
import json
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from functools import partial

import dask
import numpy as np
import pytest
from helpers import analyse, fit, graph_of, quietly, run, write_study

import consilience as cs
from consilience.analysis.results.document import to_json
from consilience.engine.density import emit
from consilience.engine.density.density import Density, Program, Workspace
from consilience.engine.graph.simulation import Simulation, at_random
from consilience.engine.sampling.workers import pool
from consilience.engine.sampling.workers.cluster import connection, dispatch, on_cluster
from consilience.engine.sampling.workers.cluster.shipping import packed, unpacked
from consilience.engine.sampling.workers.cluster.versions import VERSIONS
from consilience.engine.sampling.workers.journal import Journal
from consilience.engine.sampling.workers.pool import Workers, contained

MODEL = "model { for (i in 1:4) { r[i] ~ dbin(p, n[i]) }  p ~ dbeta(1, 1) }"
DATA = "list(r = c(6, 7, 8, 7), n = c(20, 20, 20, 20))"
STUDY = """
sources = { early = ["r[1:2]"], late = ["r[3:4]"] }
decision = { net_benefit = { wait = "0", treat = "p - 0.36" } }
proposed = [{ name = "trial", model = "y ~ dbin(p, m)", sizes = { m = [50] }, check = 20 }]
scenarios = [
    { name = "fewer", drop = ["r[1]"] },
    { name = "changed", data = { "r[3]" = 6 } },
]
"""
CUT = "model { a ~ dnorm(0, 1)  x ~ dnorm(a, 4)  c <- cut(a)  b ~ dnorm(0, 1)  y ~ dnorm(b + c, 4) }"
EQUATIONS = """model {
  s[1:2, 1:1] <- ode.solution(init[], grid[], D(C[1:1], t), 0, 1.0E-4)
  D(C[1], t) <- -k * C[1]
  for (i in 1:2) { y[i] ~ dnorm(s[i, 1], 100) }
  k ~ dunif(0, 2)
}"""
# Discrete parameters, a joint distribution, and functions that are a series and a search.
MIXED = """model {
  w[1:2] ~ ddirch(one[])  z ~ dcat(w[])  a ~ dunif(1, 3)
  y ~ dnorm(z + pbetabin(2, a, 2, 5) + qpois(0.5, a) + qbin(0.5, a / 4, 3), 1)
}"""
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def assert_same(*results):
    """But for rounding in a regression. A chain would magnify any difference far beyond that."""
    numbers = [], []
    first, second = (
        json.loads(to_json(each.to_dict()), parse_float=lambda text, found=found: found.append(float(text)))
        for each, found in zip(results, numbers, strict=True)
    )
    assert first == second
    assert numbers[0] == pytest.approx(numbers[1], rel=1e-10, abs=1e-14)


class Cluster:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.scheduler, log = self._start("scheduler", "", "--port", "0")
        self.address = until(lambda: log.read_text().partition("Scheduler at:")[2].partition("\n")[0].strip())

    def _start(self, kind, prelude, *options):
        log = self.folder / f"{len(self.processes)}.log"
        code = f"import sys; {prelude}\nfrom distributed.cli.dask_{kind} import main; main()"
        with log.open("w") as stream:
            command = [sys.executable, "-c", code, *LOOPBACK, *options]
            environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(self.folder)}
            self.processes.append(subprocess.Popen(command, stdout=stream, stderr=stream, env=environment))
        return self.processes[-1], log

    def add_workers(self, count, prelude=""):
        started = [self._start("worker", prelude, self.address, "--nthreads", "1", "--no-nanny") for _ in range(count)]
        until(lambda: all("Registered to" in log.read_text() for _, log in started))
        return [process for process, _ in started]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def shared(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as cluster:
        yield cluster


@pytest.fixture
def cluster(shared):
    shared.add_workers(2 - sum(process.poll() is None for process in shared.processes[1:]))
    return shared


@pytest.fixture
def sent(monkeypatch):
    """What the run was doing whenever it sent a batch. Every chain is sent, however cheap."""
    activities, original = [], dispatch.Dispatcher.run

    def noting(self, tasks, workers):
        activities.append(workers.activity)
        return original(self, tasks, workers)

    monkeypatch.setattr(dispatch.Dispatcher, "run", noting)
    monkeypatch.setattr(pool, "WORTH_SENDING", 0)
    return activities


def test_an_analysis_gives_the_same_numbers(cluster, sent, tmp_path):
    analysis = partial(analyse, tmp_path, MODEL, DATA, STUDY, ess=200, only="sources,conflict,decision,scenarios")
    remote = analysis(cluster=cluster.address)
    for activity in ("Sampling", "Leaving out", "Splitting", "Fitting the scenarios", "Valuing", "Refitting with"):
        assert any(each.startswith(activity) for each in sent), activity
    assert_same(remote, analysis())


@pytest.mark.parametrize(
    ("model", "data"),
    [
        (CUT, {"x": 1, "y": 2}),
        (EQUATIONS, {"init": [1], "grid": [1, 2], "y": [0.6, 0.35]}),
        (MIXED, {"one": [1, 1], "y": 5}),
    ],
    ids=["cut", "equations", "mixed"],
)
def test_chains_give_the_same_numbers(cluster, sent, model, data):
    remote = fit(model, data, ess=100, cluster=cluster.address)
    assert sent
    assert to_json(remote.to_dict()) == to_json(fit(model, data, ess=100).to_dict())


def test_draws_made_elsewhere_give_the_same_numbers(cluster, sent):
    a, b = np.random.default_rng(1).normal(size=(2, 1000))
    value = partial(quietly, cs.voi, {"wait": 0 * a, "treat": a + b}, {"a": a, "b": b})
    assert_same(value(cluster=cluster.address), value())
    assert sent


def test_progress_is_counted_and_a_worker_compiles_once(cluster):
    workers, graph = Workers(7), graph_of("model { y ~ dlogis(sin(a), 3)  a ~ dt(0, 1, 5) }", y=1)
    density = Density(Program(graph), graph.full_weights())

    def task():
        with workers.workspace(density, 0, None) as workspace:
            workspace.context.draws = 10
        return os.getpid(), len(emit._compiled)

    with on_cluster(workers, cluster.address):
        workers.forecast("It needs", 4, 10e9)
        first, second = (dict(workers.complete("Counting", dict.fromkeys(range(4), task))) for _ in range(2))
    assert first == second
    assert len(first.keys() - {os.getpid()}) == 2
    assert (workers.finished, workers.tasks, workers.draws) == (4, 4, 80)
    assert workers.forecasts == ["It needs 4 refits, or about 20 seconds on 2 cores of the cluster."]


def test_bad_input_comes_back_whole(cluster):
    workers, model = Workers(), "model { a ~ dnrom(0, 1)\n b ~ dbta(1, 1) }"
    with pytest.raises(cs.InputError) as caught, on_cluster(workers, cluster.address):
        workers.complete("Reading", dict.fromkeys("ab", partial(cs.Model, model)))
    with pytest.raises(cs.InputError) as expected:
        cs.Model(model)
    assert expected.value.others
    assert str(caught.value) == str(expected.value)


def test_an_interruption_stops_what_is_running(cluster, tmp_path):
    workers = Workers()

    def endless(name):
        (tmp_path / f"{name}.started").touch()
        try:
            while True:
                workers.check()
                time.sleep(0.01)
        finally:
            (tmp_path / f"{name}.stopped").touch()

    def interrupt():
        until(lambda: len(list(tmp_path.glob("*.started"))) == 2)
        _thread.interrupt_main()

    threading.Thread(target=interrupt, daemon=True).start()
    with pytest.raises(KeyboardInterrupt), on_cluster(workers, cluster.address):
        workers.complete("Waiting", {name: partial(endless, name) for name in "abc"})
    until(lambda: len(list(tmp_path.glob("*.stopped"))) == 2, 10)
    assert not (tmp_path / "c.started").exists()


def test_a_worker_of_another_version_is_refused(cluster, monkeypatch):
    workers = Workers()
    with pytest.raises(cs.InputError, match=r"a worker has consilience \S+ instead of 0\.0\."):  # noqa: SIM117
        with on_cluster(workers, cluster.address):
            # As if it had joined after the first check.
            monkeypatch.setitem(VERSIONS, "consilience", "0.0")
            workers.complete("Counting", dict.fromkeys("ab", int))
    with pytest.raises(cs.InputError, match=r"the worker at tcp://127\S+ has consilience \S+ instead of 0\.0\."):
        fit(CUT, {"x": 1, "y": 2}, cluster=cluster.address)


def test_losing_every_worker_in_turn_loses_nothing(cluster, tmp_path):
    """So no copy of the batch survives on a worker."""
    workers, doomed = Workers(), [process for process in cluster.processes[1:] if process.poll() is None]
    pids = [process.pid for process in doomed]

    def task(number):
        if number >= 2 and os.getpid() in pids:
            (tmp_path / str(os.getpid())).touch()
            time.sleep(60)
        return number**2

    def replace_workers():
        until(lambda: len(list(tmp_path.iterdir())) == 2)
        for process in doomed:
            process.kill()
        cluster.add_workers(1)

    threading.Thread(target=replace_workers, daemon=True).start()
    with on_cluster(workers, cluster.address):
        assert workers.complete("Squaring", {k: partial(task, k) for k in range(6)}) == [0, 1, 4, 9, 16, 25]
    assert [process.wait(5) != 0 for process in doomed] == [True, True]


def test_a_cluster_that_is_empty_then_unsuitable_then_lost(tmp_path, monkeypatch, caplog):
    workers = Workers()
    workers.journal = Journal(tmp_path / "journal")
    with Cluster(tmp_path) as cluster:
        with monkeypatch.context() as patch, pytest.raises(cs.InputError, match=r"no worker joined .* in 1 second\."):
            patch.setenv(connection.WAIT_VARIABLE, "1")
            fit(CUT, {"x": 1, "y": 2}, cluster=cluster.address)
        assert "has no workers. Waiting up to 1 second for one." in caplog.text

        (bare,) = cluster.add_workers(1, "sys.modules['consilience'] = None")
        with pytest.raises(cs.InputError, match=r"the worker at \S+ cannot import consilience"):
            fit(CUT, {"x": 1, "y": 2}, cluster=cluster.address)
        bare.kill()
        cluster.add_workers(1)

        def end_scheduler():
            until(lambda: workers.finished)
            # What Dask logs if the scheduler happens to go while a message is being sent.
            logging.getLogger("distributed.batched").info("Batched Comm Closed\nTraceback")
            cluster.scheduler.kill()

        threading.Thread(target=end_scheduler, daemon=True).start()
        # A scenario contains the failures of its refits, but must not contain this one.
        with pytest.raises(cs.InputError, match=r"^the scheduler at \S+ was lost"):  # noqa: SIM117
            with on_cluster(workers, cluster.address), contained():
                workers.complete("Working", {"quick": lambda: "remote", "slow": partial(time.sleep, 60)})
    assert workers.complete("Working", dict.fromkeys(("quick", "slow"), lambda: "local")) == ["remote", "local"]
    assert "Traceback" not in caplog.text


def test_finished_tasks_are_not_sent_again(cluster, tmp_path):
    workers = Workers()
    workers.journal = Journal(tmp_path)
    workers.journal.keep("b", "kept")
    with on_cluster(workers, cluster.address):
        assert workers.complete("Working", dict.fromkeys("abc", lambda: "new")) == ["new", "kept", "new"]
    assert workers.finished == 3


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot pause a process")
def test_a_busy_scheduler_is_waited_for(cluster, caplog):
    cluster.scheduler.send_signal(signal.SIGSTOP)
    threading.Timer(4.5, cluster.scheduler.send_signal, [signal.SIGCONT]).start()
    with connection.connected(cluster.address) as made:
        assert sum(made.threads.values()) == 2
    assert "is open, but silent. Waiting up to 30 s" in caplog.text


def test_a_port_that_says_nothing_is_an_error():
    with (
        dask.config.set({connection.TIMEOUT_SETTING: "0.2s"}),
        socket.create_server(("127.0.0.1", 0)) as silent,
        pytest.raises(cs.InputError, match="no Dask scheduler"),
    ):
        fit(CUT, {"x": 1, "y": 2}, cluster=f"127.0.0.1:{silent.getsockname()[1]}")


def test_an_absent_scheduler_is_an_error_within_seconds(tmp_path):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address, started = f"tcp://127.0.0.1:{held.getsockname()[1]}", time.monotonic()
        done = run("fit", write_study(tmp_path, MODEL, DATA), "--cluster", address)
    assert time.monotonic() - started < 20
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 2)
    assert done.stderr.startswith(f"no Dask scheduler answered at {address}")


@pytest.mark.parametrize("address", ["", "127.0.0.1", "http://127.0.0.1:1", "127.0.0.1:70000", "tcp://:1", 8786])
def test_a_malformed_address_is_refused(address):
    with pytest.raises(cs.InputError, match=r"(?s)cluster cannot be .*tcp://HOST:PORT"):
        cs.analyse("prenatal-hiv", cluster=address)


def test_dask_is_needed_only_for_a_cluster(tmp_path):
    code = "import sys; sys.modules.update(dask=None, distributed=None, cloudpickle=None); import consilience.__main__"
    command = [sys.executable, "-c", code, "fit", write_study(tmp_path, MODEL, DATA), "--json"]
    assert json.loads(subprocess.run(command, capture_output=True).stdout)["converged"]
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        done = subprocess.run([*command, "--cluster", f"127.0.0.1:{held.getsockname()[1]}"], capture_output=True)
    assert done.returncode == 2
    assert b"pip install -c requirements.lock '.[cluster]'" in done.stderr


def test_views_keep_their_layout():
    whole = np.arange(60.0).reshape(3, 4, 5)
    for view in (whole.T[::2], whole[::-1, :, 1], np.broadcast_to(whole[0, 0], (7, 5))):
        copy = unpacked(packed(view), None)
        assert (copy.strides, copy.tolist()) == (view.strides, view.tolist())


def test_the_longest_and_deepest_formulas_can_be_sent():
    formula = "sin(1 + 2 * " * 15 + " + ".join(f"a / {k}" for k in range(1, 1500)) + ")" * 15
    text = f"model {{ a ~ dnorm(0, 1)  b <- {formula} }}"
    model, graph = cs.Model(text), graph_of(text)
    _, copy = unpacked(packed((model, graph)), None)
    assert copy.blocks[-1].formula is graph.blocks[-1].formula


def test_native_addresses_are_never_sent():
    graph = graph_of(
        "model { x[1] ~ dunif(0, 1)  for (t in 2:300) { x[t] <- 1 - x[t - 1] / 2 }  y ~ dbern(x[2]) }", y=1
    )
    first, last = np.split(graph.nodes.variables["x"].slots[[0, -1]], 2)
    simulation = Simulation(graph, first, last)
    copy = unpacked(packed(simulation), None)
    assert copy.collect(np.zeros((1, 1)), at_random(np.random.default_rng(0)), last) == pytest.approx(2 / 3)
    with pytest.raises(pickle.PicklingError, match="addresses"):
        packed(Workspace(Density(Program(graph), graph.full_weights())).context)
