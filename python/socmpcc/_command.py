"""The command `socmpcc`. It imports the solver only when it has a file, since systems ask for `-v` often."""

import importlib.util
import io
import os
import sys
from collections.abc import Sequence

from ._backend import build_info
from ._nl._options import OPTIONS, parse_options

_USAGE = """\
usage: socmpcc model.nl [key=value ...]     solve, and show the progress and the answer
       socmpcc stub -AMPL [key=value ...]   solve stub.nl and write stub.sol, for AMPL, JuMP and Pyomo
       socmpcc -=                           list the options
       socmpcc -v                           show the version

Options are also read from the environment variable socmpcc_options.
The exit code is 0 if the problem is solved, 1 if it is not, and 2 after an error.
With -AMPL it is 0 whenever stub.sol is written."""

_UNSOLVED, _ERROR, _INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit code."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # for names that the terminal cannot show
    try:
        code = _run(list(sys.argv[1:] if argv is None else argv))
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:  # the reader has seen enough; Python would complain again as it exits
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except OSError as error:
        print(f"socmpcc: {error.filename}: {error.strerror}", file=sys.stderr)
    except (ValueError, MemoryError) as error:
        print(f"socmpcc: {str(error) or 'out of memory'}", file=sys.stderr)
    return _ERROR


def _run(words: list[str]) -> int:
    title = f"socmpcc {build_info()['version']}"
    flags = {word for word in words if word.startswith("-") and not word[1:2].isdigit()}
    for flag in sorted(flags - {"-AMPL", "-s", "-=", "-v", "--version", "-?", "-h", "--help"}):
        raise ValueError(f"There is no flag {flag}. Options are written as key=value, and -= lists them")
    rest = [word for word in words if word not in flags]
    if flags & {"-v", "--version"}:
        print(title)
    elif "-=" in flags:
        print("\n".join(f"{key:17}{option.meaning}" for key, option in OPTIONS.items()))
    elif flags & {"-?", "-h", "--help"}:
        print(_USAGE)
    elif not rest:
        print(_USAGE, file=sys.stderr)
        return _ERROR
    else:
        options = parse_options(os.environ.get("socmpcc_options", ""))  # noqa: SIM112
        options |= parse_options(" ".join(rest[1:])) | ({"wantsol": True} if "-s" in flags else {})
        _defer_unused_imports()
        from ._nl._session import solve_file

        solved = solve_file(rest[0], "-AMPL" in flags, options, title)
        return 0 if solved or "-AMPL" in flags else _UNSOLVED
    return 0


def _defer_unused_imports() -> None:
    """SciPy imports every part of NumPy. These take a third of the start, so they wait until used."""
    if "numpy" in sys.modules:  # this is somebody else's process
        return
    import numpy

    for name in ("f2py", "ma", "polynomial", "testing"):
        spec = None if f"numpy.{name}" in sys.modules else importlib.util.find_spec(f"numpy.{name}")
        if spec is not None and spec.loader is not None:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)
