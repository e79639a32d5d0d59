"""Path archives: an uncompressed .npz, written as a stream and read back a block at a time."""

import hashlib
import io
import json
import math
import os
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
from lmmcli.errors import InputError, LmmError, Message
from lmmcli.files.atomic import whole_file
from lmmcli.files.inputs import Input
from lmmcli.files.parameter_files import FORMATS, ParameterFile, as_text
from lmmcli.files.schemas.runs import SimulationBlock, settings_and_method
from lmmcli.market.dates.clock import SAME
from lmmcli.market.dates.schedule import Grid
from lmmcli.parsing.fields import Faults, validated
from lmmcli.simulation.archives.replay import Arrays
from lmmcli.simulation.blocks import Block, replicate_sizes
from lmmcli.simulation.observed import PREFIXES
from lmmcli.simulation.settings import SimulationSettings
from lmmcli.version import __version__

_DAMAGE = (zipfile.BadZipFile, OSError, EOFError, ValueError, KeyError, TypeError, RuntimeError, struct.error)
Shapes = Mapping[str, tuple[int, ...]]


def size_of(shapes: Shapes, paths: int) -> int:
    return 8 * paths * sum(math.prod(shape) for shape in shapes.values())


def describe(parameters: dict[str, Any], settings: SimulationSettings) -> dict[str, Any]:
    """The archive's `meta`. It has the format of the parameter file inside it."""
    return {"format": parameters["format"], "version": __version__, **asdict(settings), "parameters": parameters}


class _Forward(io.RawIOBase):
    """A stream that is only written onwards. A device may claim to seek, and not do it."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream = stream

    def write(self, data: Any) -> int:
        return self.stream.write(data)


def write(
    path: Path, meta: dict[str, Any], small: Mapping[str, Floats], shapes: Shapes, blocks: Iterable[Arrays]
) -> None:
    """The first array goes straight into the file; the others wait in unnamed temporary files beside it."""
    paths = meta["paths"]
    first, *others = shapes
    folder = path.resolve().parent
    needed = 2 * size_of(shapes, paths) - size_of({first: shapes[first]}, paths)
    free = shutil.disk_usage(folder).free
    on_disk = path.is_file() or not path.exists()  # rather than a pipe or a device
    if on_disk and needed > free:
        raise LmmError(
            f"{path} needs {needed / 1e9:.2f} GB, but {free / 1e9:.2f} GB are free; use fewer --paths, or another disk"
        )
    with (
        whole_file(path) as file,
        zipfile.ZipFile(file if on_disk else _Forward(file), "w") as archive,
        ExitStack() as stack,
    ):

        def member(name: str) -> IO[bytes]:
            """A new member, dated 1980 so that the output does not depend on when it is written."""
            return archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True)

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
            name: stack.enter_context(tempfile.TemporaryFile(dir=folder if on_disk else None)) for name in others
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
    return InputError([Message("unreadable-file", f"{message}; write it again with `lmm simulate`", str(path))])


@dataclass(frozen=True, eq=False)
class Archive:
    """An archive on disk that has been checked, with the model and the settings that made it."""

    path: Path
    sha256: str
    parameters: ParameterFile
    settings: SimulationSettings
    times: Floats
    grid_times: list[Floats]  # of each currency
    members: dict[str, tuple[int, tuple[int, ...]]]  # each array's offset in the file, and its shape
    stamp: tuple[int, ...]

    @staticmethod
    def open(path: Path) -> "Archive":
        """Open an archive, once every byte has been checked against its checksums."""
        if not os.path.isfile(path):
            raise InputError(
                [Message("missing-file", "there is no such archive; write one with `lmm simulate`", str(path))]
            )
        try:
            stamp = _stamp(path)
            with zipfile.ZipFile(path) as archive, path.open("rb") as file:
                if any(info.compress_type != zipfile.ZIP_STORED for info in archive.infolist()):
                    raise _refusal(path, "the archive has been compressed, so it cannot be read a block at a time")
                if (name := archive.testzip()) is not None:
                    raise _refusal(path, f"the archive is damaged: {name} fails its checksum")
                members = {info.filename.removesuffix(".npy"): _locate(file, info) for info in archive.infolist()}
                meta = json.loads(str(npy.read_array(archive.open("meta.npy"), allow_pickle=False)))
                times = npy.read_array(archive.open("times.npy"), allow_pickle=False)
                grids = [f"{prefix}grid.npy" for prefix in PREFIXES if f"{prefix}grid" in members]
                grid_times = [npy.read_array(archive.open(name), allow_pickle=False).ravel() for name in grids]
                file.seek(0)
                digest = hashlib.file_digest(file, "sha256").hexdigest()
            if meta["format"] not in FORMATS:
                message = (
                    f"the archive has format {meta['format']}, and this lmm reads formats up to {FORMATS[-1]}; "
                    "upgrade lmm"
                )
                raise InputError([Message("unreadable-file", message, str(path))])
            if times.ndim != 1 or times[:1].tolist() != [0] or not np.all(np.diff(times) > 0):
                raise ValueError("its times do not rise from 0")
            settings = _settings(meta)
            return Archive(
                path=path,
                sha256=digest,
                parameters=ParameterFile.of(Input(path, dict(as_text(meta["parameters"])))),
                settings=settings,
                times=times.astype(float),
                grid_times=[grid.astype(float) for grid in grid_times],
                members=members,
                stamp=stamp,
            )
        except (*_DAMAGE, Faults) as error:
            raise _refusal(path, f"the archive is damaged, or is not one of lmm's ({error})") from None

    def check(self, shapes: Shapes) -> None:
        """Refuse the archive unless it has these arrays, each with this shape for a path."""
        for name, shape in shapes.items():
            if self.members.get(name, (0, None))[1] != (self.settings.paths, *shape):
                raise _refusal(
                    self.path, f"the archive is damaged: its array `{name}` is missing or has the wrong shape"
                )

    def grid_warnings(self, grids: Iterable[Grid]) -> list[Message]:
        """A warning where a currency's grid has moved, as a calendar was corrected since the archive was written."""
        pairs = zip(grids, self.grid_times, strict=False)
        if all(len(grid.times) == len(times) and np.allclose(grid.times, times, 0, SAME) for grid, times in pairs):
            return []
        text = (
            f"the archive {self.path} was written on a calendar with other holidays, so some of its rates run over "
            "other days than the grid's; write it again with `lmm simulate`"
        )
        return [Message("archive-calendar-changed", text)]

    def read(self, names: Iterable[str], block: Block) -> Arrays:
        """One block of these arrays."""
        first = sum(replicate_sizes(self.settings.paths)[: block.replicate]) + block.start
        arrays = {}
        for name in names:
            offset, (_, *shape) = self.members[name]
            size = math.prod(shape)
            values = np.fromfile(self.path, "<f8", block.count * size, offset=offset + 8 * first * size)
            arrays[name] = values.reshape(block.count, *shape)
            if not np.isfinite(values).all():
                raise _refusal(self.path, f"the archive is damaged: `{name}` holds values that are not finite")
        if _stamp(self.path) != self.stamp:
            raise LmmError(f"{self.path} was replaced while it was being read; run again")
        return arrays


def _settings(meta: Mapping[str, Any]) -> SimulationSettings:
    """The archive's settings, checked as a deal file's would be."""
    given = {key: str(meta[key]) for key in asdict(SimulationSettings()) if meta.get(key) is not None}
    given.setdefault("precision", "double")  # the first archives do not say
    return settings_and_method(validated(SimulationBlock.model_validate, given).given)[0]


def _stamp(path: Path) -> tuple[int, ...]:
    """A value that changes when another job writes the archive again."""
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns


def _locate(file: IO[bytes], info: zipfile.ZipInfo) -> tuple[int, tuple[int, ...]]:
    """Where a member's numbers begin, and their shape."""
    file.seek(info.header_offset + 26)  # to the lengths of the name and of the extra field, which the data follows
    start = file.seek(sum(struct.unpack("<HH", file.read(4))), 1)
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, fortran, dtype = read_header(file)
    if file.tell() - start + math.prod(shape) * dtype.itemsize != info.file_size or (
        len(shape) > 1 and (fortran or dtype != "<f8")
    ):
        raise ValueError(f"{info.filename} is not the array that its header describes")
    return file.tell(), shape
