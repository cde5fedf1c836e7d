import shutil
from argparse import Namespace
from importlib.metadata import files
from pathlib import Path

from coretree.errors import CoretreeError, InputError


def _installed() -> Path:
    for file in files("coretree") or ():
        if file.parts[-3:] == ("coretree", "configs", "coretree.service"):
            return Path(str(file.locate())).parent
    raise CoretreeError("this installation has no samples: they are in the source, under configs/")


def run(arguments: Namespace) -> int:
    target = Path(arguments.directory)
    try:
        shutil.copytree(_installed(), target, copy_function=shutil.copyfile)
    except FileExistsError:
        raise InputError(f"{target} exists already: name a new directory") from None
    except OSError as error:
        raise InputError(f"{target}: cannot write there: {error.strerror}") from None
    print(*sorted(path for path in target.rglob("*") if path.is_file()), sep="\n")
    return 0
