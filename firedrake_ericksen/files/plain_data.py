"""Making sure that a checkpoint is data, and that all of it lies in the one file, before Firedrake opens it."""

import ast
import pickletools

import h5py

# CheckpointFile unpickles its tables of names and evaluates the names of elements. In our files these are plain data.
_TABLE_OPCODES = {"PROTO", "FRAME", "EMPTY_DICT", "MEMOIZE", "MARK", "SETITEM", "SETITEMS", "STOP", "BINGET", "BINPUT"}
_TEXT_OPCODES = {"SHORT_BINUNICODE", "BINUNICODE"}
_ELEMENT_NAMES = {"FiniteElement", "VectorElement", "Cell", "interval", "triangle", "tetrahedron"}


def require_plain_data(file: h5py.File) -> None:
    """Raise a ValueError if loading the file could run code or read another file."""
    links: list[tuple[bytes, int]] = []
    # This does not follow a link, as any access by name would.
    file.id.links.visit(lambda name, info: links.append((name, info.type)), info=True)
    for name, kind in links:
        if kind != h5py.h5l.TYPE_HARD:
            raise ValueError(f"its {name.decode(errors='replace')} is a link to another place")
    for item in [file, *(file[name] for name, _ in links)]:
        if isinstance(item, h5py.Dataset) and (item.external or item.is_virtual):
            raise ValueError(f"its {item.name} takes its values from another file")
        _require_plain_attributes(item.attrs)


def _require_plain_attributes(attributes: h5py.AttributeManager) -> None:
    for key in attributes:
        if key.endswith(("_map", "_element")):
            opcodes = {op.name for op, _, _ in pickletools.genops(attributes[key].tobytes())}
            plain = opcodes <= _TABLE_OPCODES | _TEXT_OPCODES
        elif key.endswith("_repr"):
            plain = all(
                node.id in _ELEMENT_NAMES
                if isinstance(node, ast.Name)
                else isinstance(node, ast.Call | ast.Constant | ast.keyword | ast.Load)
                for node in ast.walk(ast.parse(attributes[key], mode="eval").body)
            )
        else:
            continue
        if not plain:
            raise ValueError(f"its attribute {key} holds code")
