"""What root makes in another user's folder must stay usable by that user."""

import os
from pathlib import Path

from rater.errors import RaterError


def make_folder(folder: Path, mode: int = 0o770) -> Path:
    try:
        if not folder.is_dir():
            make_folder(folder.parent)
            folder.mkdir(mode, exist_ok=True)
            give_to_owner(folder)
    except OSError as error:
        raise RaterError(f"cannot make the folder {folder}: {error.strerror}") from error
    return folder


def make_tariff_folder(root: Path, folder: Path) -> None:
    """Prices are no secret, and a `tariff_dir` that root owns must be readable by the server."""
    make_folder(root, 0o777)
    make_folder(folder, 0o777)


def give_to_owner(path: Path) -> None:
    if os.geteuid() == 0:
        parent = path.parent.stat()
        os.chown(path, parent.st_uid, parent.st_gid, follow_symlinks=False)
