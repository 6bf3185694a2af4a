"""Which of a proposed study's variables it would record, if it does not list them."""

from collections.abc import Collection

from consilience.engine.graph.blocks import Stochastic
from consilience.engine.graph.graph import Graph
from consilience.errors import InputError, listing, suggestion
from consilience.inputs.data.usage import usage_of
from consilience.inputs.study.study import Proposed
from consilience.language.maths.arrays import joined
from consilience.language.maths.calculus import inputs_of
from consilience.language.maths.terms import as_term
from consilience.language.syntax import Assignment, Chain, Model, Sampling, Statement, names_in, walk


def observed_in(proposed: Proposed, graph: Graph) -> list[str]:
    """By default, the stochastic variables with none below them, and any that is the total of another's count."""
    own = list(dict.fromkeys(statement.target.name for statement in proposed.statements))
    for span in proposed.observe:
        if span.text not in own:
            fix = suggestion(span.text, own, f"Name whole variables: it has {listing(own)}.")
            raise InputError(f"{span.text} is not a variable of this study's model.", span, fix)
    if proposed.observe:
        return list(dict.fromkeys(span.text for span in proposed.observe))
    totals = graph.mask(
        joined(
            [
                block.inputs[position]
                for block in graph.blocks
                if isinstance(block, Stochastic)
                for position in inputs_of(as_term(block.law.distribution.total(*block.law.arguments)))
            ]
        )
    )
    usage, variables = usage_of(Model(tuple(proposed.statements))), graph.nodes.variables
    return [
        name
        for name in own
        if name in usage.responses
        or (name in usage.stochastic & variables.keys() and totals[variables[name].slots].any())
    ]


def refuse_doubtful(proposed: Proposed, graph: Graph, fitted: Graph, observed: list[str], hidden: list[str]) -> None:
    """Ask about a `hidden` variable that a study might well record, as that changes what the study is worth.

    Such a one is a count or a category, like an arm or a true status, or it multiplies one of the model's unknowns,
    like a covariate or a follow-up time. What is left are baselines, random effects and spreads.
    """
    statements = proposed.statements
    counts = graph.mask(
        joined([each.named for each in graph.blocks if isinstance(each, Stochastic) and each.law.distribution.discrete])
    )
    unknowns = [name for name, each in fitted.nodes.variables.items() if not fitted.nodes.known[each.slots].all()]
    for name in hidden:
        if not (variable := graph.nodes.variables.get(name)):
            continue
        if counts[variable.slots].any() or _multiplied(statements, [name], unknowns):
            first = next(each for each in statements if isinstance(each, Sampling) and each.target.name == name)
            cause = f"{name} could be recorded or stay unknown, and the study is worth more if it is recorded."
            fix = (
                f"If it is recorded, add observe = {_as_list([name, *observed])}. "
                f"If not, add observe = {_as_list(observed)}."
            )
            raise InputError(cause, first.target.span, fix)


def _multiplied(statements: list[Statement], some: Collection[str], others: Collection[str]) -> bool:
    """Whether a product or a ratio has a function of `some` in one factor, and of `others` in another."""
    some, others = _with_functions(statements, some), _with_functions(statements, others)
    for node in (node for statement in statements for node in walk(statement)):
        if isinstance(node, Chain) and {"*", "/", "%*%"} & set(node.operators):
            factors = [names_in([each]) for each in node.arguments]
            first, second = ({at for at, names in enumerate(factors) if names & group} for group in (some, others))
            if first and second and len(first | second) > 1:
                return True
    return False


def _with_functions(statements: list[Statement], names: Collection[str]) -> set[str]:
    """The names, and those that the statements calculate from them."""
    found = set(names)
    formulas = [(each.target.name, names_in([each.value])) for each in statements if isinstance(each, Assignment)]
    while more := {name for name, inputs in formulas if inputs & found} - found:
        found |= more
    return found


def _as_list(names: list[str]) -> str:
    return "[" + ", ".join(f'"{name}"' for name in names) + "]"
