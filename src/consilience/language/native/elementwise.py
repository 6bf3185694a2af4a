"""Arithmetic on whole arrays in translated code, as a loop that takes four elements at a time."""

from typing import TypeAlias

# An argument's position, or an instruction and its two operands.
Shape: TypeAlias = "int | tuple[str, Shape, Shape]"


def definition(name: str, shape: Shape, arrays: tuple[bool, ...], stored: bool) -> str:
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
        def value(part: Shape) -> str:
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
