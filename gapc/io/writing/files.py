"""Writing a file whole or not at all."""

import os
import shutil
import uuid
from pathlib import Path

from gapc.errors import OptionError


def target_of(name: str) -> Path:
    """The file that a name leads to, through any links."""
    target = Path(os.path.realpath(name))
    if target.is_symlink():
        raise OptionError(f"The output {name} is a link that leads back to itself.")
    return target


def replace_file(name: str, content: bytes) -> None:
    """Replace the file in one step, so that it is always either the old one or the new."""
    path = target_of(name)
    draft = path.with_name(f".gapc-{uuid.uuid4().hex}")
    try:
        draft.write_bytes(content)
        if path.exists():
            shutil.copymode(path, draft)
        os.replace(draft, path)
    except OSError as error:
        raise OptionError(f"Cannot write {name}: {error.strerror}.") from None
    finally:
        if draft.exists():
            draft.unlink()
