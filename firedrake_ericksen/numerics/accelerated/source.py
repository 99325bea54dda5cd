"""C for a graph, in which every number is a vector with one lane for each of several cells."""

from collections.abc import Mapping, Sequence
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


def kernel_source(
    results: Sequence[Value], places: Mapping[Node, Entry | int], columns: Sequence[Node], block: int, rank: int
) -> str:
    """Return the C function that adds the results of all cells to `out`.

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
    ordered = in_order(results)
    if len(ordered) > MOST_OPERATIONS:
        raise UnsupportedError("so long a kernel")
    names = {node: f"t{number}" for number, node in enumerate(ordered)}
    gathered = sorted((place, names[node]) for node in ordered if isinstance(place := places.get(node), Entry))
    slots = {name: slot for slot, (_, name) in enumerate(gathered)}

    def text(value: Value) -> str:
        if not (isinstance(value, Node) or isfinite(value)):
            raise UnsupportedError("a number that is not finite")
        return names[value] if isinstance(value, Node) else f"ALL({float(value)!r})"

    def formula(node: Node) -> str:
        operands = list(map(text, node.operands))
        if node in columns:
            return f"ALL((double)(column == {columns.index(node)}))"
        if not operands:
            return f"x[{slots[names[node]]}]" if names[node] in slots else f"ALL(constants[{places[node]}])"
        if node.operation in "+-*/":
            return f" {node.operation} ".join(operands)
        if node.operation in ("less", "equal", "choose", "pick"):
            return f"{node.operation}({', '.join(operands)})"
        return f"each_{node.operation}({operands[0]}, {operands[-1]})"

    varying, corners = depending_on(columns, ordered), len(results) // block
    shared, each_column = (
        [f"const lanes {names[node]} = {formula(node)};" for node in ordered if (node in varying) == inside]
        for inside in (False, True)
    )
    each_column += [f"r[column][{row}] = {text(value)};" for row, value in enumerate(results)]
    operations = sorted({node.operation for node in ordered} & {*FUNCTIONS, "pow", "atan2"})
    functions = [f"EACH({name}, {'a[l]' if name in FUNCTIONS else 'a[l], b[l]'})" for name in operations]
    gather = [
        f"x[{slot}][l] = data[{array}][(long)nodes[{array}][cell * {nodes} + {node}] * {entries} + {entry}];"
        for slot, ((array, node, nodes, entry, entries), _) in enumerate(gathered)
    ]
    finish = [f"for (int l = 0; l < W; l++) out[{row}] += sums[{row}][l];" for row in range(len(results) * (rank == 0))]
    return "\n".join([PRELUDE, *functions]) + LOOP.format(
        inputs=max(len(gathered), 1),
        height=len(results),
        width=max(len(columns), 1),
        targets=corners**rank * bool(rank),
        gather="\n".join(gather),
        shared="\n".join(shared),
        each_column="\n".join(each_column),
        scatter="\n".join(_scatter(rank, corners, block)),
        finish="\n".join(finish),
    )


def _scatter(rank: int, corners: int, block: int) -> list[str]:
    """Return the statements that add one cell's results. A negative slot is a block that is not stored."""
    entries = range(block)
    if rank == 0:
        return [f"sums[{row}][l] += r[0][{row}][l];" for row in range(corners * block)]
    if rank == 1:
        return [
            f"{{ double *to = out + (long)target[{i}] * {block}; "
            + " ".join(f"to[{a}] += r[0][{i * block + a}][l];" for a in entries)
            + " }"
            for i in range(corners)
        ]
    return [
        f"for (int i = 0; i < {corners}; i++) for (int j = 0; j < {corners}; j++, target++) {{",
        "const long slot = slots ? slots[*target] : *target;",
        "if (slot < 0) continue;",
        f"double *to = out + slot * {block**2};",
        *(f"to[{b * block + a}] += r[j * {block} + {b}][i * {block} + {a}][l];" for b in entries for a in entries),
        "}",
    ]
