"""Translate functions of the project's own source to LLVM. No model's text comes near this.

The subset is: annotated functions of ints, floats, flat arrays and records; assignment, `if`, `while`, `for` over
`range`, and calls. `a[i:]` is an array's tail, and `a[:n] = b` copies or clears. There, and in `added(n, b)`, `b` may
be arithmetic on arrays. Nothing is bounds-checked.
"""

import ast
import math
import struct
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any, TypeAlias

from consilience.language.maths.arrays import Array, Index
from consilience.language.native.records import INDIRECT, array_sum

# A register or a constant, and its Python type.
Typed: TypeAlias = tuple[str, Any]

TYPES: dict[Any, str] = {int: "i64", float: "double", bool: "i1", None: "void"}
ELEMENTS: dict[Any, type] = {Array: float, Index: int}
ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div", ast.FloorDiv: "sdiv", ast.Mod: "srem"}
COMPARISONS = {ast.Eq: "eq", ast.NotEq: "ne", ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge"}
INTRINSICS = {
    math.exp: "exp",
    math.log: "log",
    math.sqrt: "sqrt",
    abs: "fabs",
    min: "minnum",
    max: "maxnum",
}
DECLARATIONS = [
    *(f"declare double @llvm.{name}.f64(double)" for name in ("exp", "log", "sqrt", "fabs", "floor")),
    *(f"declare double @llvm.{name}.f64(double, double)" for name in ("minnum", "maxnum")),
    "declare void @llvm.memmove.p0.p0.i64(ptr, ptr, i64, i1)",
    "declare void @llvm.memset.p0.i64(ptr, i8, i64, i1)",
]
# An argument's position, or an instruction and its two operands.
ArrayFormula: TypeAlias = "int | tuple[str, ArrayFormula, ArrayFormula]"


class TranslationUnit:
    """The `text` of some functions under their own names, and of all that they call unless its address is `known`."""

    def __init__(self, entries: Iterable[Callable[..., Any]], known: Mapping[Callable[..., Any], int]) -> None:
        self.functions, self.known = list(entries), known
        self.loops: dict[tuple[ArrayFormula, tuple[bool, ...], bool], str] = {}
        written = [_Function(function, self).text() for function in self.functions]
        loops = [_elementwise_function(name, *loop) for loop, name in self.loops.items()]
        self.text = "\n".join([*written, *loops, *DECLARATIONS])


@cache
def _definitions(file: str) -> dict[str, ast.FunctionDef]:
    module = ast.parse(Path(file).read_text(encoding="utf-8"))
    return {node.name: node for node in module.body if isinstance(node, ast.FunctionDef)}


def _llvm(kind: Any) -> str:
    return TYPES.get(kind, "ptr")


class _Function:
    def __init__(self, function: Callable[..., Any], whole: TranslationUnit) -> None:
        self.function, self.whole = function, whole
        self.lines: list[str] = []
        self.variables: dict[str, Any] = {}
        self.loop_ends: list[str] = []

    def text(self) -> str:
        parameters = dict(self.function.__annotations__)
        self.result = parameters.pop("return")
        for name, kind in parameters.items():
            self.assign(ast.Name(name), (f"%{name}.given", kind))
        self.block(_definitions(self.function.__code__.co_filename)[self.function.__name__].body)
        listed = ", ".join(f"{_llvm(kind)} %{name}.given" for name, kind in parameters.items())
        room = [f"%{name}.at = alloca {_llvm(kind)}" for name, kind in self.variables.items()]
        header = f"define {_llvm(self.result)} @{self.function.__name__}({listed}) nounwind {{"
        return "\n".join([header, *room, *self.lines, "unreachable" if self.result else "ret void", "}"])

    def let(self, instruction: str) -> str:
        self.lines.append(f"%t{len(self.lines)} = {instruction}")
        return f"%t{len(self.lines) - 1}"

    def labels(self, *roles: str) -> list[str]:
        self.lines.append("")
        return [f"{role}.{len(self.lines)}" for role in roles]

    def leave(self, terminator: str, next_label: str = "") -> None:
        self.lines.append(terminator)
        self.lines.append(f"{next_label or f'dead.{len(self.lines)}'}:")

    def block(self, statements: list[ast.stmt]) -> None:
        for statement in statements:
            self.statement(statement)

    def statement(self, node: ast.stmt) -> None:
        match node:
            case ast.Expr(value=ast.Constant()):
                pass
            case ast.Expr():
                self.value(node.value)
            case ast.Assign(targets=[ast.Tuple() as targets], value=ast.Tuple() as values):
                for target, value in zip(targets.elts, [self.value(each) for each in values.elts], strict=True):
                    self.assign(target, value)
            case ast.Assign(
                targets=[ast.Subscript(slice=ast.Slice(upper=ast.expr() as size)) as target], value=ast.BinOp()
            ):
                self.over_arrays(size, node.value, self.value(target.value)[0])
            case ast.Assign(targets=[target]):
                self.assign(target, self.value(node.value))
            case ast.AugAssign():
                self.assign(node.target, self.value(ast.BinOp(node.target, node.op, node.value)))
            case ast.Return():
                result = self.as_kind(self.value(node.value), self.result) if node.value else ""
                self.leave(f"ret {_llvm(self.result)} {result}")
            case ast.Break():
                self.leave(f"br label %{self.loop_ends[-1]}")
            case ast.If():
                yes, no, end = self.labels("then", "else", "end")
                self.branch(node.test, yes, no, yes)
                self.block(node.body)
                self.leave(f"br label %{end}", no)
                self.block(node.orelse)
                self.leave(f"br label %{end}", end)
            case ast.While():
                self.loop(node.test, node.body)
            case ast.For(target=ast.Name() as counter, iter=ast.Call(args=[*first, last])):
                limit = ast.Name(self.labels("last")[0])
                self.assign(limit, self.value(last))
                self.assign(counter, self.value(first[0]) if first else ("0", int))
                step = ast.AugAssign(counter, ast.Add(), ast.Constant(1))
                self.loop(ast.Compare(counter, [ast.Lt()], [limit]), [*node.body, step])
            case _:
                raise SyntaxError(f"{self.function.__name__} cannot be translated at: {ast.unparse(node)}")

    def loop(self, test: ast.expr, body: list[ast.stmt]) -> None:
        start, inside, end = self.labels("test", "body", "end")
        self.leave(f"br label %{start}", start)
        self.branch(test, inside, end, inside)
        self.loop_ends.append(end)
        self.block(body)
        self.leave(f"br label %{start}", self.loop_ends.pop())

    def branch(self, test: ast.expr, yes: str, no: str, then: str) -> None:
        """Jump to `yes` or `no`, and go on writing at `then`. `and` and `or` stop early, as Python's do."""
        if isinstance(test, ast.UnaryOp) and isinstance(test.op, ast.Not):
            self.branch(test.operand, no, yes, then)
        elif isinstance(test, ast.BoolOp):
            for part in test.values[:-1]:
                (rest,) = self.labels("rest")
                self.branch(part, *((rest, no) if isinstance(test.op, ast.And) else (yes, rest)), rest)
            self.branch(test.values[-1], yes, no, then)
        else:
            self.leave(f"br i1 {self.as_kind(self.value(test), bool)}, label %{yes}, label %{no}", then)

    def assign(self, target: ast.expr, value: Typed) -> None:
        if isinstance(target, ast.Subscript) and isinstance(target.slice, ast.Slice) and target.slice.upper:
            start, size = self.value(target.value)[0], self.let(f"shl i64 {self.value(target.slice.upper)[0]}, 3")
            how = "memset.p0.i64(ptr {}, i8 0" if value[0] == "0" else f"memmove.p0.p0.i64(ptr {{}}, ptr {value[0]}"
            self.lines.append(f"call void @llvm.{how.format(start)}, i64 {size}, i1 false)")
            return
        if isinstance(target, ast.Name):
            self.variables.setdefault(target.id, value[1])
        at, kind = self.place(target)
        self.lines.append(f"store {_llvm(kind)} {self.as_kind(value, kind)}, ptr {at}")

    def over_arrays(self, size: ast.expr, node: ast.expr, target: str = "null") -> Typed:
        arguments: list[Typed] = []

        def shape_of(part: ast.expr) -> ArrayFormula:
            if isinstance(part, ast.BinOp):
                return f"f{ARITHMETIC[type(part.op)]}", shape_of(part.left), shape_of(part.right)
            value = self.value(part)
            arguments.append(value if value[1] == Array else (self.as_kind(value, float), float))
            return len(arguments) - 1

        loop = shape_of(node), tuple(kind == Array for _, kind in arguments), target != "null"
        name = self.whole.loops.setdefault(loop, f"elementwise.{len(self.whole.loops)}")
        passed = "".join(f", {_llvm(kind)} {register}" for register, kind in arguments)
        return self.let(f"call double @{name}(i64 {self.value(size)[0]}, ptr {target}{passed})"), float

    def place(self, node: ast.expr) -> Typed:
        if isinstance(node, ast.Name):
            return f"%{node.id}.at", self.variables[node.id]
        assert isinstance(node, ast.Attribute | ast.Subscript)
        base, kind = self.value(node.value)
        if isinstance(node, ast.Attribute):
            offset, kind = str(list(kind.__annotations__).index(node.attr)), kind.__annotations__[node.attr]
        else:
            offset, kind = self.as_kind(self.value(node.slice), int), ELEMENTS[kind]
        return self.let(f"getelementptr i64, ptr {base}, i64 {offset}"), kind

    def value(self, node: ast.expr) -> Typed:
        match node:
            case ast.Constant():
                return _constant(node.value)
            case ast.Name() if node.id not in self.variables:
                return _constant(self.function.__globals__[node.id])
            case ast.Subscript(slice=ast.Slice() as part):
                base, kind = self.value(node.value)
                offset = self.value(part.lower)[0] if part.lower else "0"
                return self.let(f"getelementptr i64, ptr {base}, i64 {offset}"), kind
            case ast.Name() | ast.Attribute() | ast.Subscript():
                at, kind = self.place(node)
                return self.let(f"load {_llvm(kind)}, ptr {at}"), kind
            case ast.UnaryOp(op=ast.USub()):
                return self.value(ast.BinOp(ast.Constant(0), ast.Sub(), node.operand))
            case ast.BinOp():
                left, right, kind = self.pair(node.left, node.right, real=isinstance(node.op, ast.Div))
                prefix = "f" if kind is float else ""
                return self.let(f"{prefix}{ARITHMETIC[type(node.op)]} {TYPES[kind]} {left}, {right}"), kind
            case ast.Compare(ops=[operator], comparators=[other]):
                (left, right, kind), test = self.pair(node.left, other), COMPARISONS[type(operator)]
                if kind is float:
                    how = "fcmp u" if test == "ne" else "fcmp o"
                else:
                    how = "icmp " if test in ("eq", "ne") else "icmp s"
                return self.let(f"{how}{test} {TYPES[kind]} {left}, {right}"), bool
            case ast.IfExp():
                (yes, no, kind), test = self.pair(node.body, node.orelse), self.as_kind(self.value(node.test), bool)
                return self.let(f"select i1 {test}, {_llvm(kind)} {yes}, {_llvm(kind)} {no}"), kind
            case ast.Call(func=ast.Name(id=array_sum.__name__), args=[size, values]):
                return self.over_arrays(size, values)
            case ast.Call(func=ast.Name() as name):
                builtins = {"abs": abs, "min": min, "max": max, "int": int, "float": float}
                return self.call((builtins | self.function.__globals__)[name.id], [self.value(x) for x in node.args])
        raise SyntaxError(f"{self.function.__name__} cannot be translated at: {ast.unparse(node)}")

    def pair(self, first: ast.expr, second: ast.expr, real: bool = False) -> tuple[str, str, Any]:
        left, right = self.value(first), self.value(second)
        kind = float if real or float in (left[1], right[1]) else int if left[1] is bool else left[1]
        return self.as_kind(left, kind), self.as_kind(right, kind), kind

    def call(self, function: Any, arguments: list[Typed]) -> Typed:
        if function is float:
            return self.as_kind(arguments[0], float), float
        if function in (int, math.floor):
            real = self.as_kind(arguments[0], float)
            real = real if function is int else self.let(f"call double @llvm.floor.f64(double {real})")
            return self.let(f"fptosi double {real} to i64"), int
        if function in INTRINSICS:
            listed = ", ".join(f"double {self.as_kind(argument, float)}" for argument in arguments)
            return self.let(f"call double @llvm.{INTRINSICS[function]}.f64({listed})"), float
        *kinds, result = function.__annotations__.values()
        passed = [f"{_llvm(kind)} {self.as_kind(each, kind)}" for each, kind in zip(arguments, kinds, strict=True)]
        callee = f"@{function.__name__}"
        if function in INDIRECT:
            callee = self.let(f"inttoptr {passed.pop(0)} to ptr")
        elif function in self.whole.known:
            callee = self.let(f"inttoptr i64 {self.whole.known[function]} to ptr")
        elif function not in self.whole.functions:
            self.whole.functions.append(function)
        instruction = f"call {_llvm(result)} {callee}({', '.join(passed)})"
        if result:
            return self.let(instruction), result
        self.lines.append(instruction)
        return "", None

    def as_kind(self, value: Typed, kind: Any) -> str:
        register, given = value
        conversions = {
            (int, float): "sitofp i64 {} to double",
            (bool, float): "uitofp i1 {} to double",
            (bool, int): "zext i1 {} to i64",
            (int, bool): "icmp ne i64 {}, 0",
        }
        return register if given == kind else self.let(conversions[given, kind].format(register))


def double(value: float) -> str:
    """A float as an LLVM constant, to the last bit."""
    return "0x" + struct.pack(">d", value).hex()


def _constant(value: Any) -> Typed:
    if isinstance(value, float):
        return double(value), float
    return str(int(value)), type(value)


def _elementwise_function(name: str, shape: ArrayFormula, arrays: tuple[bool, ...], stored: bool) -> str:
    """The LLVM function of (size, target, *arguments) for a formula on arrays. It returns the sum unless `stored`."""
    wide = "<4 x double>"
    lines = ["entry:", "%whole = and i64 %size, -4"]
    for k in (k for k, is_array in enumerate(arrays) if not is_array):
        lines.append(f"%one{k} = insertelement {wide} poison, double %x{k}, i32 0")
        lines.append(f"%wide{k} = shufflevector {wide} %one{k}, {wide} poison, <4 x i32> zeroinitializer")

    def let(instruction: str) -> str:
        lines.append(f"%t{len(lines)} = {instruction}")
        return f"%t{len(lines) - 1}"

    def loop(label: str, kind: str, step: int, before: str, first: str, end: str, start: str) -> None:
        def value(part: ArrayFormula) -> str:
            if not isinstance(part, int):
                return let(f"{part[0]} {kind} {value(part[1])}, {value(part[2])}")
            if not arrays[part]:
                return f"%wide{part}" if step > 1 else f"%x{part}"
            return let(f"load {kind}, ptr {let(f'getelementptr double, ptr %x{part}, i64 %{label}.k')}, align 8")

        lines.extend([f"br label %{label}", f"{label}:"])
        lines.append(f"%{label}.k = phi i64 [{first}, %{before}], [%{label}.next, %{label}.body]")
        lines.append(f"%{label}.sum = phi {kind} [{start}, %{before}], [%{label}.more, %{label}.body]")
        lines.append(f"br i1 {let(f'icmp slt i64 %{label}.k, {end}')}, label %{label}.body, label %{label}.end")
        lines.append(f"{label}.body:")
        result = value(shape)
        if stored:
            at = let(f"getelementptr double, ptr %target, i64 %{label}.k")
            lines.append(f"store {kind} {result}, ptr {at}, align 8")
        lines.append(f"%{label}.more = fadd {kind} %{label}.sum, {'zeroinitializer' if stored else result}")
        lines.extend([f"%{label}.next = add i64 %{label}.k, {step}", f"br label %{label}", f"{label}.end:"])

    loop("fours", wide, 4, "entry", "0", "%whole", "zeroinitializer")
    a, b, c, d = (let(f"extractelement {wide} %fours.sum, i32 {lane}") for lane in range(4))
    so_far = let(f"fadd double {let(f'fadd double {a}, {c}')}, {let(f'fadd double {b}, {d}')}")
    loop("rest", "double", 1, "fours.end", "%whole", "%size", so_far)
    lines.append(f"ret double {'0.0' if stored else '%rest.sum'}")
    parameters = "".join(f", {'ptr' if is_array else 'double'} %x{k}" for k, is_array in enumerate(arrays))
    return "\n".join([f"define internal double @{name}(i64 %size, ptr %target{parameters}) nounwind {{", *lines, "}"])
