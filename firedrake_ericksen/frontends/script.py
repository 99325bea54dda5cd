"""The command line and the output that the demos share, for users' scripts too."""

import argparse
import shlex
import sys
from collections.abc import Sequence
from contextlib import nullcontext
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
    arguments
        The words to parse, such as `["--quick"]`. By default they are those of the command line, and in a notebook
        there are none.

    Attributes
    ----------
    options
        The parsed command line.
    quick
        Whether to use a small mesh.
    output
        The folder for all that the script writes.

    Raises
    ------
    SystemExit
        After --help, or after one line on a mistake in the command line.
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
        arguments: Sequence[str] | None = None,
    ) -> None:
        if arguments is None:
            arguments = [] if _is_a_notebook() else sys.argv[1:]
        words = shlex.split(arguments) if isinstance(arguments, str) else list(map(str, arguments))
        options = _parser(description, solvers, own_options or {}).parse_args(words)
        if not fd.PETSc.Options().hasName("options_left"):
            fd.PETSc.Options()["options_left"] = "no"  # or PETSc lists our own options as misspelt
        self.options = options
        self.quick = options.quick
        self.output = options.output or on_root(fd.COMM_WORLD, lambda: _default_output(options))
        self._folder_keywords = {"folder": self.output, "resume": options.resume, "overwrite": options.overwrite}
        self._keep: Sequence[int] = ()
        # A notebook shows errors itself, and takes SystemExit for an attempt to end its kernel.
        self._messages = nullcontext() if _is_a_notebook() else brief_messages()

    def __enter__(self) -> "Script":
        """Within the block, an error in the input ends the script with one line and not with a traceback.

        Returns
        -------
        Script
            This one.
        """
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
        """Print once, on any number of ranks.

        Parameters
        ----------
        *lines
            Anything that `print` takes, each on a line of its own.
        """
        say(*lines)

    def solver(self, problem: EricksenProblem, **flow_keywords: Any) -> Solver:
        """Make the solver that --solver names, with the limit of --max-iterations.

        Parameters
        ----------
        problem
            What to solve.
        **flow_keywords
            Those of `GradientFlow`, such as `tau_n` and `tau_s`. The minimizer does not use them.

        Returns
        -------
        GradientFlow or EnergyMinimizer
            To be passed to `solve`, or returned to a study.
        """
        limit = limit_keywords(self.options)
        if self.options.solver == "minimizer":
            return EnergyMinimizer(problem, **limit)
        return GradientFlow(problem, **flow_keywords, **limit)

    def solve(self, solver: Solver, start: State | Result | None = None, *, keep: Sequence[int] = ()) -> Result:
        """Solve with checkpoints in `output`, print the result and its defects, and draw the history.

        Parameters
        ----------
        solver
            Usually the one from `Script.solver`.
        start
            A State, a Result for its state, or None for the solver's default. With --resume the checkpoint is taken.
        keep
            Iterations of the flow to save in folders of their own, for `kept_iterations`. Other solvers keep none.

        Returns
        -------
        Result
            That of the whole solve.

        Raises
        ------
        FileExistsError
            If `output` holds a run, and there is neither --resume nor --overwrite, or that run is still going.
        FileNotFoundError, ValueError
            If with --resume there is no such folder, or its checkpoint belongs to another problem.
        SystemExit, KeyboardInterrupt
            After SIGTERM or Ctrl-C, once the last whole iteration is saved.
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
        """Load the iterations that the last `solve` was told to keep, those from before a resume included.

        Parameters
        ----------
        result
            What that solve returned.

        Returns
        -------
        dict of str to Result
            The kept iterations and then the result, by titles such as "iteration 3", as the figures take them.
        """
        folders = [self._kept_folder(iteration) for iteration in self._keep if iteration < result.iterations]
        present = on_root(fd.COMM_WORLD, lambda: [folder for folder in folders if (folder / STATE).exists()])
        kept = [load_run(folder) for folder in present]
        return {f"iteration {each.iterations}": each for each in [*kept, result]}

    def _kept_folder(self, iteration: int) -> Path:
        return self.output / f"iteration_{iteration}"


def _parser(description: str | None, solvers: Sequence[str], own_options: dict[str, float]) -> Parser:
    parser = Parser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    for name, default in own_options.items():
        parser.add_argument(f"--{name.replace('_', '-')}", type=type(default), default=default, help=f"({default})")
    parser.add_argument("--quick", action="store_true", help="a coarse version that takes seconds")
    parser.add_argument("--solver", choices=solvers, default=solvers[0], help=f"default: {solvers[0]}")
    parser.add_argument("--output", type=Path, metavar="DIR", help="default: a new folder in output/")
    earlier = parser.add_mutually_exclusive_group()
    earlier.add_argument("--resume", action="store_true", help="continue the run in the folder")
    earlier.add_argument("--overwrite", action="store_true", help="replace the run in the folder")
    add_checkpoint_options(parser)
    return parser


def _is_a_notebook() -> bool:
    """Tell whether the command line is that of a Jupyter kernel. Under `%run` it is the script's own."""
    program = Path(sys.argv[0])
    return program.stem.endswith("kernel_launcher") or program.parent.name == "ipykernel"


def _default_output(options: argparse.Namespace) -> Path:
    """Return a folder that is named after the script. An interactive session has none."""
    name = "notebook" if _is_a_notebook() else Path(sys.argv[0]).stem or "script"
    return default_folder(name, existing=options.resume or options.overwrite)
