"""C for a graph, in which every number is a vector with one lane for each of several cells."""

from collections.abc import Mapping, Sequence
from itertools import product
from math import isfinite
from typing import NamedTuple

from .graph import FUNCTIONS, Node, UnsupportedError, Value, depending_on, in_order

MOST_OPERATIONS = 30_000
"""The C compiler's time grows faster than this number."""

PRELUDE = """\
#include <math.h>
#ifdef __AVX512F__
#define W 8
#else
#define W 4
#endif
typedef double lanes __attribute__((vector_size(8 * W)));
typedef long long masks __attribute__((vector_size(8 * W)));
#define ALL(x) ((x) - (lanes){0})
#define less(a, b) ((lanes)(((a) < (b)) & (masks)ALL(1.0)))
#define equal(a, b) ((lanes)(((a) == (b)) & (masks)ALL(1.0)))
#define choose(c, a, b) ((lanes)((((c) != 0) & (masks)(a)) | (((c) == 0) & (masks)(b))))
#define pick choose
#define EACH(f, ...) static lanes each_##f(lanes a, lanes b) { \\
  for (int l = 0; l < W; l++) a[l] = f(__VA_ARGS__); \\
  return a; }
"""

LOOP = """
void kernel(long count, const int **nodes, const double **data, const double *constants, const int *targets,
            const int *slots, double *out) {{
  lanes sums[{height}] = {{0}};
  for (long first = 0; first < count; first += W) {{
    const int present = count - first < W ? count - first : W;
    lanes x[{inputs}], r[{width}][{height}];
    for (int l = 0; l < W; l++) {{
      const long cell = first + (l < present ? l : 0);
{gather}
    }}
{shared}
    for (int column = 0; column < {width}; column++) {{
{each_column}
    }}
    for (int l = 0; l < present; l++) {{
      const int *target = targets + (first + l) * {targets};
{scatter}
    }}
  }}
{finish}
}}
"""


class Entry(NamedTuple):
    """Where a symbol is found: in which array, at which of how many nodes of the cell, and at which of its entries."""

    array: int
    node: int
    nodes: int
    entry: int
    entries: int


class KernelWriter:
    """Writes the C function that adds the results of all cells to `out`.

    Parameters
    ----------
    results
        Numbers for the rank 0, and else `block` rows for each vertex of the cell.
    places
        For each symbol its entry, or its position among the constants.
    columns
        For the rank 2, the symbols of the trial function, each of which is 1 in turn while the others are 0.
        A block of the matrix is stored column by column.
    """

    def __init__(
        self,
        results: Sequence[Value],
        places: Mapping[Node, Entry | int],
        columns: Sequence[Node],
        block: int,
        rank: int,
    ) -> None:
        self._results = results
        self._places = places
        self._columns = columns
        self._block = block
        self._rank = rank
        self._corners = len(results) // block
        self._nodes = in_order(results)
        if len(self._nodes) > MOST_OPERATIONS:
            raise UnsupportedError(
                f"its kernel would have {len(self._nodes)} operations, and at most {MOST_OPERATIONS} are compiled: "
                "name a lower degree, as in dx(degree=2), or split it into several integrals"
            )
        self._names = {node: f"t{number}" for number, node in enumerate(self._nodes)}
        used = (places.get(node) for node in self._nodes)
        gathered = sorted(place for place in used if isinstance(place, Entry))
        self._slots = {entry: slot for slot, entry in enumerate(gathered)}

    def source(self) -> str:
        """Return the C."""
        varying = depending_on(self._columns, self._nodes)
        shared = [self._definition(node) for node in self._nodes if node not in varying]
        each_column = [self._definition(node) for node in self._nodes if node in varying]
        each_column += [f"r[column][{row}] = {self._text(value)};" for row, value in enumerate(self._results)]
        return "\n".join([PRELUDE, *self._functions()]) + LOOP.format(
            inputs=max(len(self._slots), 1),
            height=len(self._results),
            width=max(len(self._columns), 1),
            targets=self._corners**self._rank if self._rank else 0,
            gather="\n".join(self._gather()),
            shared="\n".join(shared),
            each_column="\n".join(each_column),
            scatter="\n".join(self._scatter()),
            finish="\n".join(self._finish()),
        )

    def _text(self, value: Value) -> str:
        if isinstance(value, Node):
            return self._names[value]
        if not isfinite(value):
            raise UnsupportedError("it holds a number that is not finite: put that in a Constant")
        return f"ALL({float(value)!r})"

    def _definition(self, node: Node) -> str:
        formula = self._operation(node) if node.operands else self._symbol(node)
        return f"const lanes {self._names[node]} = {formula};"

    def _symbol(self, node: Node) -> str:
        if node in self._columns:
            return f"ALL((double)(column == {self._columns.index(node)}))"
        place = self._places[node]
        return f"x[{self._slots[place]}]" if isinstance(place, Entry) else f"ALL(constants[{place}])"

    def _operation(self, node: Node) -> str:
        operands = list(map(self._text, node.operands))
        if node.operation in "+-*/":
            return f" {node.operation} ".join(operands)
        if node.operation in ("less", "equal", "choose", "pick"):
            return f"{node.operation}({', '.join(operands)})"
        return f"each_{node.operation}({operands[0]}, {operands[-1]})"

    def _functions(self) -> list[str]:
        """Return the definitions that apply the functions of math.h to each lane."""
        arguments = dict.fromkeys(FUNCTIONS, "a[l]") | dict.fromkeys(["pow", "atan2"], "a[l], b[l]")
        used = {node.operation for node in self._nodes} & set(arguments)
        return [f"EACH({name}, {arguments[name]})" for name in sorted(used)]

    def _gather(self) -> list[str]:
        """Return the statements that read one cell's data into its lane."""
        return [
            f"x[{slot}][l] = data[{array}][(long)nodes[{array}][cell * {nodes} + {node}] * {entries} + {entry}];"
            for (array, node, nodes, entry, entries), slot in self._slots.items()
        ]

    def _scatter(self) -> list[str]:
        """Return the statements that add one cell's results. A negative slot is a block that is not stored."""
        block = self._block
        corners = self._corners
        if self._rank == 0:
            return [f"sums[{row}][l] += r[0][{row}][l];" for row in range(len(self._results))]
        if self._rank == 1:
            return [self._scatter_to_a_vertex(corner) for corner in range(corners)]
        additions = [
            f"to[{column * block + row}] += r[j * {block} + {column}][i * {block} + {row}][l];"
            for column, row in product(range(block), repeat=2)
        ]
        return [
            f"for (int i = 0; i < {corners}; i++) for (int j = 0; j < {corners}; j++, target++) {{",
            "const long slot = slots ? slots[*target] : *target;",
            "if (slot < 0) continue;",
            f"double *to = out + slot * {block**2};",
            *additions,
            "}",
        ]

    def _scatter_to_a_vertex(self, corner: int) -> str:
        block = self._block
        additions = " ".join(f"to[{row}] += r[0][{corner * block + row}][l];" for row in range(block))
        return f"{{ double *to = out + (long)target[{corner}] * {block}; {additions} }}"

    def _finish(self) -> list[str]:
        """Return the statements that add up the lanes of functionals."""
        if self._rank > 0:
            return []
        return [f"for (int l = 0; l < W; l++) out[{row}] += sums[{row}][l];" for row in range(len(self._results))]
