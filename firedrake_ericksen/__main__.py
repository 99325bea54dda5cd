"""`python -m firedrake_ericksen` is the `ericksen` program."""

from .frontends.cli import main

if __name__ == "__main__":
    main()
