"""Recording on pyadjoint's tape."""

from firedrake import Function, FunctionSpace
from firedrake.adjoint import continue_annotation, pause_annotation
from pyadjoint import Tape, set_working_tape


def record(action):
    tape = Tape()
    set_working_tape(tape)
    continue_annotation()
    try:
        return action(), tape
    finally:
        pause_annotation()


def real(mesh, value):
    return Function(FunctionSpace(mesh, "R", 0), val=value)
