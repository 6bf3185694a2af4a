"""The names, arguments, options and routes that stay working. Add to these lists, and never take from them."""

import argparse
import inspect

import pytest

import consilience as cs
from consilience.cli.main import build_parser
from consilience.web.routes import Routes

# As they would be written in a `def`. Where an argument has no default, it can be left out of no call.
SIGNATURES = """
analyse(study, data=(), *, seed=None, ess=None, monitor=(), only=(), inits=None, jobs=None, resume=None, cluster=None)
analyse(study, *, budget=None)
fit(study, data=(), *, seed=None, ess=None, monitor=(), inits=None, jobs=None, cluster=None)
load(folder)
prior(family, *, estimate=None, interval=None, level=None, se=None, centre=None, counts=None, quantiles=None)
prior(family, *, category=None, cycles=None, variance_factor=None, name="x")
voi(outcomes=None, inputs=None, *, evppi=(), net_benefit=(), cost=None, effect=None, wtp=None, quantities=())
voi(*, multiplier=None, population=None, horizon=None, discount_rate=None, currency="", jobs=None, cluster=None)
Model(text, data=None)
Model.from_file(path, data=None)
Model.fit(self, *, seed=None, ess=None, monitor=(), inits=None, jobs=None, cluster=None)
Model.simulate(self, parameters=None, *, seed=None, observe=())
Model.prior_predictive(self, quantities=(), *, seed=None)
Posterior.summary(self)
Posterior.draws(self, name)
Posterior.to_arviz(self)
Posterior.to_dict(self)
Posterior.export(self, folder, formats=())
Posterior.save(self, folder)
Posterior.report(self, path)
Posterior.plot(self, name=None)
Posterior.table(self, name)
Prior.to_dict(self)
Prior.plot(self, name=None)
PriorPredictive.to_dict(self)
PriorPredictive.report(self, path)
PriorPredictive.plot(self, name=None)
""".strip().splitlines()
ATTRIBUTES = {
    "Posterior": "converged warnings effects league ranks risks pooled heterogeneity accuracy",
    "Results": "findings items sources conflict cross_validation influence sensitivity correlations evppi evsi fit "
    "identifiability bias decision precision scenarios splits",
    "Prior": "bugs",
    "PriorPredictive": "quantities observations",
    "SimulatedData": "data parameters truth drawn",
    "InputError": "cause fix others",
}
STUDY = "study data --json --seed --out"
TRIALS = "--better --reference --measure --effects --heterogeneity --covariate"
COMMANDS = {
    "analyse": f"{STUDY} --monitor --inits --ess --jobs --cluster --only --show --budget {TRIALS}",
    "show": "results topics",
    "fit": f"{STUDY} --monitor --inits --ess --jobs --cluster {TRIALS}",
    "check": f"{STUDY} --monitor --inits {TRIALS}",
    "simulate": f"{STUDY} --parameters --scenario --observe --sets",
    "prior-predictive": STUDY,
    "prior": "family --estimate --interval --level --se --centre --counts --quantiles --category --cycles "
    "--variance-factor --name --json",
    "voi": "data --evppi --net-benefit --cost --effect --quantities --wtp --population --horizon --discount-rate "
    "--multiplier --currency --json --out --seed --jobs --cluster --show",
    "examples": "name folder --json",
    "new": "folder --blank --json --for",
    "serve": "folder --port --no-browser",
    "export": "results --to --out --json",
}
ROUTES = {
    "/": "GET",
    "/static/{name:path}": "GET",
    "/api/studies": "GET POST",
    "/api/studies/{id}": "GET PATCH DELETE",
    "/api/studies/{id}/check": "GET",
    "/api/studies/{id}/save": "POST",
    "/api/studies/{id}/run": "POST DELETE",
    "/api/studies/{id}/results": "GET",
    "/api/studies/{id}/without": "POST",
    "/reports/{id}/{ticket}": "GET",
}


@pytest.fixture(scope="module")
def named():
    """With the classes that are only ever returned, and an instance of those whose attributes are set on one."""
    model = cs.Model("y ~ dnorm(m, 1); m ~ dnorm(0, 1)", {"y": 0})
    return {name: getattr(cs, name) for name in cs.__all__} | {
        "Prior": type(cs.prior("beta", counts=[1, 2])),
        "PriorPredictive": type(model.prior_predictive()),
        "SimulatedData": model.simulate(),
        "InputError": cs.InputError("cause"),
    }


def test_the_package():
    promised = {"InputError", "Model", "Posterior", "Results", "__version__", "analyse", "fit", "load", "prior", "voi"}
    assert promised <= {name for name in cs.__all__ if getattr(cs, name)}
    assert issubclass(cs.Results, cs.Posterior) and issubclass(cs.InputError, ValueError)


@pytest.mark.parametrize("written", SIGNATURES, ids=lambda written: written.partition("(")[0])
def test_signatures(named, written):
    name, _, arguments = written.removesuffix(")").partition("(")
    owner, _, method = name.partition(".")
    now = inspect.signature(getattr(named[owner], method) if method else named[owner]).parameters
    promised = inspect.signature(eval(f"lambda {arguments}: None")).parameters
    assert {key: now[key].default for key in promised} == {key: each.default for key, each in promised.items()}
    positional, still = ([key for key in own if own[key].kind < own[key].KEYWORD_ONLY] for own in (promised, now))
    assert still[: len(positional)] == positional
    required = [key for key, each in now.items() if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    assert [key for key in required if key not in promised] == []


def test_attributes(named):
    assert [f"{of}.{name}" for of in ATTRIBUTES for name in ATTRIBUTES[of].split() if name not in dir(named[of])] == []


@pytest.mark.parametrize("command", COMMANDS)
def test_commands(command):
    (commands,) = (each for each in build_parser()._actions if isinstance(each, argparse._SubParsersAction))
    actions, promised = commands.choices[command]._actions, COMMANDS[command].split()
    positional = [word for word in promised if not word.startswith("-")]
    assert [each.dest for each in actions if not each.option_strings][: len(positional)] == positional
    assert set(promised) - set(positional) <= {option for each in actions for option in each.option_strings}


def test_routes():
    served = {(route.path, method) for route in Routes(None, "").table() for method in route.methods}
    assert {(path, method) for path, methods in ROUTES.items() for method in methods.split()} <= served
