"""Run the named topics, or all of them, on one core."""

import importlib
import os
import pkgutil
import platform
import sys
import warnings
from importlib.metadata import version
from pathlib import Path


def main() -> None:
    # Before NumPy loads, and inherited by the peers, so that everyone has one thread.
    os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"
    os.environ["GAPC_THREADS"] = "1"
    import gapc

    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    topics = [module.name for module in modules if not module.name.startswith("_")]
    if set(sys.argv[1:]) - set(topics):
        sys.exit(f"The topics are: {', '.join(topics)}")
    warnings.simplefilter("ignore", gapc.GapcWarning)
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas"))
    print(f"{platform.machine()}, Python {platform.python_version()}, {libraries}")
    for topic in sys.argv[1:] or topics:
        print(f"\n## {topic}\n", flush=True)
        importlib.import_module(f"benchmarks.{topic}").main()


if __name__ == "__main__":
    main()
