"""The command line and the output that the demos share, for users' scripts too."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import firedrake as fd

from ..analysis.defects import find_defects
from ..figures.charts.history import plot_history
from ..files.run_folder import STATE, load_run, save_run
from ..model.problem import EricksenProblem
from ..model.state import State
from ..runs.checkpoints.saving import solve_with_checkpoints
from ..solvers.flow.gradient_flow import GradientFlow
from ..solvers.minimizer.energy_minimizer import EnergyMinimizer
from ..solvers.result import Result
from ..solvers.solver import Solver
from ..support.parallel import on_root
from .messages import brief_messages, say, warn_of_unused_petsc_options
from .options import Parser, add_checkpoint_options, checkpoint_keywords, default_folder, limit_keywords


class Script:
    """Gives a script --quick, --output, --solver, --resume and the checkpoint options, and passes PETSc's through.

    Parameters
    ----------
    description
        The text of --help.
    solvers
        The choices for --solver, of "flow" and "minimizer". The first is the default.
    own_options
        Numbers that the script lets the user change, with their defaults: `{"kappa": 0.2}` adds --kappa.

    Attributes
    ----------
    options
        The parsed command line.
    quick
        Whether to use a small mesh.
    output
        The folder for all that the script writes.
    """

    options: argparse.Namespace
    quick: bool
    output: Path

    def __init__(
        self,
        description: str | None = None,
        *,
        solvers: Sequence[str] = ("flow", "minimizer"),
        own_options: dict[str, float] | None = None,
    ) -> None:
        parser = Parser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
        for name, default in (own_options or {}).items():
            parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default, help=f"({default})")
        parser.add_argument("--quick", action="store_true", help="a coarse version that takes seconds")
        parser.add_argument("--solver", choices=solvers, default=solvers[0], help=f"default: {solvers[0]}")
        parser.add_argument("--output", type=Path, metavar="DIR", help="default: a new folder in output/")
        earlier = parser.add_mutually_exclusive_group()
        earlier.add_argument("--resume", action="store_true", help="continue the run in the folder")
        earlier.add_argument("--overwrite", action="store_true", help="replace the run in the folder")
        add_checkpoint_options(parser)
        self.options = options = parser.parse_args()
        if not fd.PETSc.Options().hasName("options_left"):
            fd.PETSc.Options()["options_left"] = "no"  # or PETSc lists our own options as misspelt
        self.quick = options.quick
        name, existing = Path(sys.argv[0]).stem, options.resume or options.overwrite
        self.output = options.output or on_root(fd.COMM_WORLD, lambda: default_folder(name, existing=existing))
        self._folder_keywords = {"folder": self.output, "resume": options.resume, "overwrite": options.overwrite}
        self._keep: Sequence[int] = ()
        self._messages = brief_messages()

    def __enter__(self) -> "Script":
        """Within the block, an error in the input ends the script with one line and not with a traceback."""
        self._messages.__enter__()
        return self

    def __exit__(self, kind: Any, error: Any, traceback: Any) -> None:
        """Say where the output is."""
        if kind is None:
            warn_of_unused_petsc_options()
            self.say(f"The output is in {self.output}")
        self._messages.__exit__(kind, error, traceback)

    @property
    def study_keywords(self) -> dict[str, Any]:
        """The keywords `folder`, `resume`, `overwrite` and `checkpoints` of a study, from the command line."""
        return {**self._folder_keywords, "checkpoints": checkpoint_keywords(self.options)}

    def say(self, *lines: object) -> None:
        """Print once, on any number of ranks."""
        say(*lines)

    def solver(self, problem: EricksenProblem, **flow_keywords: Any) -> Solver:
        """Return the solver that --solver names. The keywords are those of `GradientFlow`."""
        limit = limit_keywords(self.options)
        if self.options.solver == "minimizer":
            return EnergyMinimizer(problem, **limit)
        return GradientFlow(problem, **flow_keywords, **limit)

    def solve(self, solver: Solver, start: State | Result | None = None, *, keep: Sequence[int] = ()) -> Result:
        """Solve with checkpoints, print the result and its defects, and draw the history.

        The flow's iterations in `keep` are saved in folders of their own, for `kept_iterations`.
        """
        self._keep = keep if isinstance(solver, GradientFlow) else ()

        def keep_iteration(result: Result) -> None:
            if result.iterations in self._keep:
                save_run(result, self._kept_folder(result.iterations), overwrite=True)

        keywords = {**self._folder_keywords, **checkpoint_keywords(self.options)}
        result = solve_with_checkpoints(solver, start, callbacks=keep_iteration, **keywords)
        self.say(result, *find_defects(result))
        plot_history(result, self.output / "history.png")
        return result

    def kept_iterations(self, result: Result) -> dict[str, Result]:
        """Return the kept iterations and the result by their titles, as the figures take them."""
        folders = [self._kept_folder(iteration) for iteration in self._keep if iteration < result.iterations]
        present = on_root(fd.COMM_WORLD, lambda: [folder for folder in folders if (folder / STATE).exists()])
        return {f"iteration {each.iterations}": each for each in [*map(load_run, present), result]}

    def _kept_folder(self, iteration: int) -> Path:
        return self.output / f"iteration_{iteration}"
