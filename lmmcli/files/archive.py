"""Path archives: an uncompressed .npz, written as a stream and read back a block at a time."""

import json
import math
import shutil
import struct
import tempfile
import zipfile
from collections.abc import Iterable, Mapping
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from lmmcli.arrays import Floats
from lmmcli.errors import InputError, LmmError, Problem
from lmmcli.files.atomic import whole_file
from lmmcli.files.schemas.fields import Faults, validated
from lmmcli.files.schemas.runs import SimulationBlock, settings_and_method
from lmmcli.simulation.blocks import Block, replicate_sizes
from lmmcli.simulation.recording import Arrays
from lmmcli.simulation.settings import Settings
from lmmcli.version import __version__

FORMAT = 1
Shapes = Mapping[str, tuple[int, ...]]


def size_of(shapes: Shapes, paths: int) -> int:
    return 8 * paths * sum(math.prod(shape) for shape in shapes.values())


def describe(parameters: dict[str, Any], identity: str, settings: Settings) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "version": __version__,
        "identity": identity,
        **asdict(settings),
        "parameters": parameters,
    }


def write(
    path: Path, meta: dict[str, Any], small: Mapping[str, Floats], shapes: Shapes, blocks: Iterable[Arrays]
) -> None:
    """The first array goes straight into the file; the others wait in unnamed temporary files beside it."""
    paths, (first, *others), folder = meta["paths"], shapes, path.resolve().parent
    needed, free = 2 * size_of(shapes, paths) - size_of({first: shapes[first]}, paths), shutil.disk_usage(folder).free
    if needed > free and (path.is_file() or not path.exists()):
        raise LmmError(
            f"{path} needs {needed / 1e9:.2f} GB, but {free / 1e9:.2f} GB are free; use fewer --paths, or another disk"
        )
    with whole_file(path) as file, zipfile.ZipFile(file, "w") as archive, ExitStack() as stack:

        def member(name: str) -> IO[bytes]:
            return archive.open(
                zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True
            )  # dated 1980: no clock in the output

        def begin(name: str) -> IO[bytes]:
            stream = member(name)
            npy.write_array_header_1_0(
                stream, {"descr": "<f8", "fortran_order": False, "shape": (paths, *shapes[name])}
            )
            return stream

        for name, array in {"meta": np.array(json.dumps(meta)), **small}.items():
            with member(name) as stream:
                npy.write_array(stream, array, allow_pickle=False)
        waiting = {
            name: stack.enter_context(
                tempfile.TemporaryFile(dir=folder if path.is_file() or not path.exists() else None)
            )
            for name in others
        }
        with begin(first) as stream:
            for arrays in blocks:
                for name, target in {first: stream, **waiting}.items():
                    target.write(np.ascontiguousarray(arrays[name], dtype="<f8").data.cast("B"))
        for name, spooled in waiting.items():
            spooled.seek(0)
            with begin(name) as stream:
                shutil.copyfileobj(spooled, stream, 1 << 20)


def _refusal(path: Path, message: str) -> InputError:
    return InputError([Problem(f"{message}; write it again with `lmm simulate`", str(path))])


@dataclass(frozen=True, eq=False)
class Archive:
    path: Path
    identity: str
    settings: Settings
    times: Floats
    members: dict[str, tuple[int, tuple[int, ...]]]  # each array's offset in the file, and its shape

    @staticmethod
    def open(path: Path) -> "Archive":
        """Every byte is checked against the archive's checksums first."""
        if not path.is_file():
            raise InputError([Problem("there is no such archive; write one with `lmm simulate`", str(path))])
        try:
            with zipfile.ZipFile(path) as archive, path.open("rb") as file:
                if any(info.compress_type != zipfile.ZIP_STORED for info in archive.infolist()):
                    raise _refusal(path, "the archive has been compressed, so it cannot be read a block at a time")
                if (name := archive.testzip()) is not None:
                    raise _refusal(path, f"the archive is damaged: {name} fails its checksum")
                members = {info.filename.removesuffix(".npy"): _locate(file, info) for info in archive.infolist()}
                meta, times = (
                    npy.read_array(archive.open(f"{name}.npy"), allow_pickle=False) for name in ("meta", "times")
                )
            found = json.loads(str(meta))
            if found["format"] != FORMAT:
                raise _refusal(
                    path,
                    f"the archive has format {found['format']}, and this lmm reads format {FORMAT}; upgrade lmm, or",
                )
            given = {key: str(found[key]) for key in asdict(Settings()) if found[key] is not None}
            settings = settings_and_method(validated(SimulationBlock.model_validate, given).given)[0]
            return Archive(path, found["identity"], settings, times.astype(float), members)
        except (
            zipfile.BadZipFile,
            OSError,
            EOFError,
            ValueError,
            KeyError,
            TypeError,
            RuntimeError,
            struct.error,
            Faults,
        ) as error:
            raise _refusal(path, f"the archive is damaged, or is not one of lmm's ({error})") from None

    def check(self, shapes: Shapes) -> None:
        for name, shape in shapes.items():
            if self.members.get(name, (0, None))[1] != (self.settings.paths, *shape):
                raise _refusal(
                    self.path, f"the archive is damaged: its array `{name}` is missing or has the wrong shape"
                )

    def read(self, block: Block) -> Arrays:
        first, arrays = sum(replicate_sizes(self.settings.paths)[: block.replicate]) + block.start, {}
        for name, (offset, shape) in self.members.items():
            if len(shape) > 1:
                size = math.prod(shape[1:])
                arrays[name] = np.fromfile(
                    self.path, "<f8", block.count * size, offset=offset + 8 * first * size
                ).reshape(-1, *shape[1:])
                if not np.isfinite(arrays[name]).all():
                    raise _refusal(self.path, f"the archive is damaged: `{name}` holds values that are not finite")
        return arrays


def _locate(file: IO[bytes], info: zipfile.ZipInfo) -> tuple[int, tuple[int, ...]]:
    file.seek(info.header_offset + 26)
    start = file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if file.tell() - start + math.prod(shape) * dtype.itemsize != info.file_size or (
        len(shape) > 1 and (fortran or dtype != "<f8")
    ):
        raise ValueError(f"{info.filename} is not the array that its header describes")
    return file.tell(), shape
