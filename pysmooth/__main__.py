"""Run the command line as ``python -m pysmooth``."""

from pysmooth.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
