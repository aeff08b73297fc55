import sys
from pathlib import Path

if __name__ == "__main__":
    # `python -m` imports from the working folder first, where a script may lie beside the data.
    if Path(sys.path[0]).resolve() == Path().resolve() != Path(__file__).resolve().parents[1]:
        del sys.path[0]

    from qscli.cli import main

    main()
