"""Scalar arithmetic as a graph in which equal expressions are one node, and its derivatives."""

import math
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from typing import ClassVar, TypeAlias
from weakref import WeakValueDictionary

Value: TypeAlias = "Node | float"

MULTIPLIED_EXPONENTS = range(-8, 9)
"""These powers are written as products, which work on all lanes at once. C's `pow` takes one at a time."""


class UnsupportedError(Exception):
    """An integral must be left to Firedrake. The message says why, as a clause that can follow "since"."""


class Node:
    """An operation on other values. A node without operands is a symbol, and its operation is its name."""

    __slots__ = "__weakref__", "operands", "operation"
    operation: str
    operands: tuple[Value, ...]
    _known: ClassVar["WeakValueDictionary[tuple, Node]"] = WeakValueDictionary()

    def __new__(cls, operation: str, *operands: Value) -> "Node":
        """Return the one node with this operation and these operands."""
        key = (operation, *operands)
        node = cls._known.get(key)
        if node is None:
            node = super().__new__(cls)
            node.operation = operation
            node.operands = operands
            cls._known[key] = node
        return node

    def __add__(self, other: Value) -> Value:
        return self if other == 0 else Node("+", self, other)

    def __sub__(self, other: Value) -> Value:
        return self if other == 0 else Node("-", self, other)

    def __rsub__(self, other: float) -> Value:
        return -self if other == 0 else Node("-", other, self)

    def __mul__(self, other: Value) -> Value:
        if other == 0:
            return 0.0
        return self if other == 1 else Node("*", self, other)

    def __neg__(self) -> Value:
        is_a_negative = self.operation == "*" and self.operands[1] == -1
        return self.operands[0] if is_a_negative else self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__


def inverse(x: Value) -> Value:
    """Return 1 / x."""
    return Node("/", 1.0, x) if isinstance(x, Node) or x == 0 else 1 / x


def power(x: Value, exponent: Value) -> Value:
    """Return x^exponent, by multiplications where that is a small whole number."""
    if exponent == 0.5:
        return Node("sqrt", x)
    if isinstance(exponent, Node) or exponent not in MULTIPLIED_EXPONENTS:
        return Node("pow", x, exponent)
    if exponent < 0:
        return inverse(power(x, -exponent))
    return math.prod([x] * int(exponent), start=1.0)


def choose(condition: Value, if_true: Value, if_false: Value) -> Value:
    """Return one of two values, by a condition that is 1 or 0."""
    return if_true if if_true == if_false else Node("choose", condition, if_true, if_false)


FUNCTIONS: dict[str, Callable[[Value, Node], Value]] = {
    "sqrt": lambda x, f: 0.5 * inverse(f),
    "exp": lambda x, f: f,
    "log": lambda x, f: inverse(x),
    "sin": lambda x, f: Node("cos", x),
    "cos": lambda x, f: -Node("sin", x),
    "tan": lambda x, f: 1.0 + f * f,
    "sinh": lambda x, f: Node("cosh", x),
    "cosh": lambda x, f: Node("sinh", x),
    "tanh": lambda x, f: 1.0 - f * f,
    "asin": lambda x, f: power(power(1.0 - x * x, 0.5), -1),
    "acos": lambda x, f: -power(power(1.0 - x * x, 0.5), -1),
    "atan": lambda x, f: inverse(1.0 + x * x),
    "fabs": lambda x, f: Node("less", 0.0, x) - Node("less", x, 0.0),
}
"""The derivative of each function of one variable, from its argument x and its value f."""


def _partial(node: Node, position: int) -> Value:
    """Return the derivative of a node with respect to one of its operands."""
    first = node.operands[0]
    second = node.operands[-1]
    match node.operation:
        case "+":
            return 1.0
        case "-":
            return -1.0 if position else 1.0
        case "*":
            return first if position else second
        case "/":
            return -(node * node)
        case "pow":
            return node * Node("log", first) if position else second * power(first, second - 1.0)
        case "atan2":
            return (-first if position else second) * inverse(first * first + second * second)
        case "less" | "equal":
            return 0.0
        case "pick":  # as "choose", for the lesser or the greater of two values
            return (0.0, first, 1.0 - first)[position]
        case "choose":
            # Going backwards, the branch that is not taken would be multiplied by zero, although it may be NaN.
            raise UnsupportedError(
                "it is the derivative of a conditional whose branches hold the unknowns: write that with min_value, "
                "max_value or abs, or multiply by a conditional between numbers"
            )
    return FUNCTIONS[node.operation](first, node)


def in_order(values: Iterable[Value], known: Container[Value] = ()) -> list[Node]:
    """Return the nodes that the values are made of, each after its operands, but for those that are `known`."""
    ordered: dict[Node, None] = {}
    stack = [(value, False) for value in values if isinstance(value, Node)][::-1]
    while stack:
        node, is_ready = stack.pop()
        if is_ready:
            ordered[node] = None
        elif node not in ordered and node not in known:
            stack.append((node, True))
            stack += [(each, False) for each in reversed(node.operands) if isinstance(each, Node)]
    return list(ordered)


def depending_on(symbols: Iterable[Node], ordered: Sequence[Node]) -> set[Node]:
    """Return the symbols, and those of the `ordered` nodes that are made of them."""
    found = set(symbols)
    for node in ordered:
        if not found.isdisjoint(node.operands):
            found.add(node)
    return found


class Derivative:
    """Differentiates values along the given rates of some symbols."""

    def __init__(self, rates: Mapping[Node, Value]) -> None:
        self._rates: dict[Value, Value] = dict(rates.items())

    def __call__(self, value: Value) -> Value:
        """Return the rate of a value."""
        known = self._rates
        for node in in_order([value], known):
            rates = [known.get(each, 0.0) for each in node.operands]
            if node.operation == "choose":
                known[node] = choose(node.operands[0], *rates[1:])
            else:
                known[node] = sum((_partial(node, i) * rate for i, rate in enumerate(rates) if rate != 0), 0.0)
        return known.get(value, 0.0)


def gradient(value: Value, symbols: Sequence[Node]) -> list[Value]:
    """Return the derivatives of a value with respect to the symbols, by one sweep backwards."""
    ordered = in_order([value])
    active = depending_on(symbols, ordered)
    weights: dict[Value, Value] = {value: 1.0}
    for node in reversed(ordered):
        if node not in weights:
            continue
        for position, operand in enumerate(node.operands):
            if operand in active:
                weights[operand] = weights.get(operand, 0.0) + weights[node] * _partial(node, position)
    return [weights.get(symbol, 0.0) for symbol in symbols]


def at_points(value: Value, symbols: Sequence[Node], points: Iterable[Sequence[float]]) -> list[Value]:
    """Return the value with the symbols replaced by the coordinates of each point in turn."""
    ordered = in_order([value])
    varying = depending_on(symbols, ordered)
    ordered = [node for node in ordered if node in varying and node.operands]
    values = []
    for point in points:
        replaced: dict[Value, Value] = dict(zip(symbols, point, strict=True))
        for node in ordered:
            replaced[node] = _rebuilt(node.operation, *(replaced.get(each, each) for each in node.operands))
        values.append(replaced.get(value, value))
    return values


def _rebuilt(operation: str, *operands: Value) -> Value:
    """Return the node, or what it comes to if it is a sum or a product with numbers."""
    if operation == "+":
        return operands[0] + operands[1]
    if operation == "*":
        return operands[0] * operands[1]
    return Node(operation, *operands)
