"""The example files that ship with the package."""

from pathlib import Path

from lmmcli.errors import InputError, Problem
from lmmcli.files.atomic import whole_file

FOLDERS = ("configs", "market_data")


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """The files copied, and those of the user's own that stand where an example would go."""
    package = Path(__file__).parents[1]
    root = package / "examples" if (package / "examples").is_dir() else package.parent  # a wheel, or a checkout
    copied, kept = [], []
    for source in sorted(path for name in FOLDERS for path in (root / name).rglob("*") if path.is_file()):
        if source.name.endswith((".params.yaml", ".npz")):
            continue
        target = folder / source.relative_to(root)
        if target.exists():
            kept += [target] * (not target.is_file() or target.read_bytes() != source.read_bytes())
            continue
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError, PermissionError) as error:
            raise InputError(
                [Problem(f"no folder can be made here ({error.strerror}); choose another", str(folder))]
            ) from None
        with whole_file(target) as file:
            file.write(source.read_bytes())
        if source.suffix == ".sh":
            target.chmod(target.stat().st_mode | 0o111)
        copied.append(target)
    return copied, kept
