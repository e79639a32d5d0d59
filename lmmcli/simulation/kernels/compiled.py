"""How kernels are compiled, and the elementary functions that they inline.

A call to the C library stops a loop from vectorising, so exp, log and the normal quantile are written out.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.extending import intrinsic
from numpy.typing import DTypeLike, NDArray

from lmmcli.runtime.kernel_cache import KernelCache, require
from lmmcli.simulation.kernels import lanes

F = TypeVar("F", bound=Callable[..., Any])
_FLAGS = {"contract", "nnan", "ninf", "nsz"}

REGISTERS = 256

require(JITCodeLibrary, "_optimize_final_module", "enable_object_caching")
require(Compiler, "compile_extra")


def aligned(*shape: int, make: Callable[..., NDArray[Any]] = np.zeros, dtype: DTypeLike = float) -> NDArray[Any]:
    """An array that starts on a cache line; vector loads that straddle two are half as fast."""
    size = math.prod(shape)
    buffer = make(size + 16, dtype)
    return buffer[-buffer.ctypes.data % 64 // buffer.itemsize :][:size].reshape(shape)


class _SealedLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's machine code, which calls its own copy of each helper and never another's.

    A helper is optimised inside each kernel, where sums may come out in another order. The copies share a name, and the
    linker would take the first that it met. Their last digits differ, so each kernel's is made private.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "linkonce_odr":
                function.linkage = "internal"


class _PartLibrary(JITCodeLibrary):  # type: ignore[misc]
    """A helper's code, kept as it is for kernels to take in. It is never called alone, so it gets no machine code.

    Numba would optimise and compile it alone too, and again in each helper that calls it, which doubles a first run.
    """

    def _optimize_final_module(self) -> None:
        require(self, "_shared_module")
        self._shared_module = self._final_module.clone()  # what a caller links with
        for module, linkage in ((self._shared_module, "linkonce_odr"), (self._final_module, "internal")):
            for function in module.functions:
                if not function.is_declaration:
                    function.linkage = linkage
        super()._optimize_final_module()  # which drops the functions, as nothing can call them


class _SealingCompiler(Compiler):  # type: ignore[misc]
    library: type = _SealedLibrary

    def compile_extra(self, function: Any) -> Any:
        require(self.state, "library")
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class _PartCompiler(_SealingCompiler):
    library = _PartLibrary


class _LoopCompiler(_PartCompiler):
    def compile_extra(self, function: Any) -> Any:
        require(self.state.flags, "noalias")
        self.state.flags.noalias = True
        return super().compile_extra(function)


def cached(function: F, **options: Any) -> F:
    """Compile on first use, and keep the machine code wherever there is a place to write it."""
    compiled = numba.njit(nogil=True, pipeline_class=_SealingCompiler, **options)(function)
    if not numba.config.DISABLE_JIT:  # which a run refuses, though files can still be checked
        require(compiled, "_cache", "py_func", "targetoptions", "locals")
        compiler = (_SealingCompiler, _LoopCompiler, _SealedLibrary, _PartLibrary, lanes.COMPILED_IN)
        compiled._cache = KernelCache(compiled, compiler)
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Declare a kernel: it is cached, and has the arithmetic that lets loops vectorise.

    Neither it nor its parts may allocate. They do without Numba's reference counts, which are atomic and slow.
    """
    return cached(function, fastmath=_FLAGS, error_model="numpy", no_cfunc_wrapper=True, _nrt=False)


def _part(flags: set[str], compiler: type = _PartCompiler, **options: bool) -> Any:
    return numba.njit(
        fastmath=flags,
        error_model="numpy",
        pipeline_class=compiler,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=False,
        **options,
    )


def helper(function: F) -> F:
    """Declare a part of a kernel, compiled and cached with its caller. Only a kernel or another part may call it."""
    return cast(F, _part(_FLAGS)(function))


def loop(function: F) -> F:
    """Declare a helper that runs over paths. It must be handed arrays that do not overlap where it writes to one.

    Without that promise the compiler tests for overlap as it runs. Inside a loop that counts down, its test always
    fails, and the paths are then taken one at a time.
    """
    return cast(F, _part(_FLAGS, _LoopCompiler)(function))


def summing(function: F) -> F:
    """Declare a `loop` that adds up over paths, which vectorises only if the order of the sum is left open."""
    return cast(F, _part(_FLAGS | {"reassoc"}, _LoopCompiler)(function))


def inlined(function: F) -> F:
    return cast(F, _part(_FLAGS, forceinline=True)(function))


@intrinsic  # type: ignore[untyped-decorator]
def registers(context: Any) -> Any:
    """A REGISTERS by 1 array on the stack. No other can overlap it, so the compiler keeps it in registers."""
    kind = numba.float64[:, ::1]

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        data = cgutils.alloca_once(builder, context.get_value_type(numba.float64), size=REGISTERS)
        rows, columns, row, item = (context.get_constant(numba.intp, n) for n in (REGISTERS, 1, 8, 8))
        context.populate_array(
            array, data=data, shape=[rows, columns], strides=[row, item], itemsize=item, meminfo=None
        )
        return array._getvalue()

    return kind(), emit


require(registers, "_defn")  # by which `fingerprint` knows an intrinsic


@inlined
def exp(x: float) -> float:
    """The exponential, to within 1e-13 for x inside +-700."""
    rounded = x * 1.4426950408889634 + 6755399441055744.0  # leaves the nearest whole power of two in the low bits
    r = x - (rounded - 6755399441055744.0) * 0.6931471805599453
    r2 = r * r  # a Chebyshev fit on |r| < ln(2) / 2, in Estrin's form so that its terms do not wait for each other
    low = (0.4999999999995511 + r * 0.16666666666662586) + r2 * (0.04166666678626573 + r * 0.00833333334420298)
    high = (0.0013888839110572009 + r * 0.00019841224599656011) + r2 * (
        2.4867870179687727e-05 + r * 2.7617564785876086e-06
    )
    series = np.float64((1.0 + r) + r2 * (low + r2 * r2 * high))
    return float(np.int64(series.view(np.int64) + (np.float64(rounded).view(np.int64) << 52)).view(np.float64))


@inlined
def bounded_exp(x: float) -> float:
    return exp(min(max(x, -600.0), 600.0))


@inlined
def log(x: float) -> float:
    """The logarithm, to within about 1e-13 for positive x."""
    bits = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # so that the rest lies between the roots of a half and of two
    rest = np.int64(bits - (power << 52)).view(np.float64)
    s = (rest - 1.0) / (rest + 1.0)
    t = s * s
    series = 1 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * (1 / 11 + t * (1 / 13 + t * (1 / 15)))))))
    return float(np.int32(power) * 0.6931471805599453 + 2.0 * s * series)


@inlined
def normal_quantile(u: float) -> float:
    """Acklam's rational approximation, with a relative error of 1.2e-9. Both branches are computed, to vectorise."""
    q = u - 0.5
    r = q * q
    top = (-3.969683028665376e1 * r + 2.209460984245205e2) * r - 2.759285104469687e2
    top = (((top * r + 1.383577518672690e2) * r - 3.066479806614716e1) * r + 2.506628277459239) * q
    bottom = (-5.447609879822406e1 * r + 1.615858368580409e2) * r - 1.556989798598866e2
    bottom = ((bottom * r + 6.680131188771972e1) * r - 1.328068155288572e1) * r + 1.0
    t = np.sqrt(-2.0 * log(0.5 - abs(q)))
    tail_top = (-7.784894002430293e-3 * t - 3.223964580411365e-1) * t - 2.400758277161838
    tail_top = ((tail_top * t - 2.549732539343734) * t + 4.374664141464968) * t + 2.938163982698783
    tail_bottom = ((7.784695709041462e-3 * t + 3.224671290700398e-1) * t + 2.445134137142996) * t + 3.754408661907416
    central = abs(q) <= 0.47575
    tail_top = -tail_top if q > 0 else tail_top
    return float((top if central else tail_top) / (bottom if central else tail_bottom * t + 1.0))


@inlined
def log_normal_tail(x: float) -> float:
    """The logarithm of the chance that a standard normal is above x: to 2e-7 for x from -1 to 9, and flat below.

    Apart from -x^2 / 2 it is a Chebyshev fit in 6 / (6 + x).
    """
    x = max(x, -1.0)
    t = 6.0 / (6.0 + x)
    high = 335.23779925422554 + t * (
        -240.5080979096699 + t * (115.31464677813709 + t * (-32.861108495845954 + t * 4.1745730310811355))
    )
    middle = -124.19897914527672 + t * (236.1695549675575 + t * (-330.5241093754572 + t * high))
    return -0.5 * x * x - (6.024144753883895 + t * (-15.639467333607803 + t * (47.504190741999835 + t * middle)))
