"""Calls from one kernel to another, compiled once at the top.

Left to itself numba optimises, and makes machine code for, every function together with all that
it calls. In a tree as deep as the step's, the forces then go through LLVM a dozen times. Here a
kernel that another calls gets only as far as LLVM's intermediate form, and the one that Python
calls is optimised whole.
"""

import gc
from collections.abc import Callable
from functools import cache
from inspect import isfunction
from typing import Any, TypeVar

from numba import types
from numba.core import compiler
from numba.core.codegen import JITCodeLibrary
from numba.core.codegen import ll as llvm
from numba.core.errors import NumbaError
from numba.core.imputils import lower_builtin
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate

_Class = TypeVar("_Class", bound=type)

_OBJECTS_BETWEEN_COLLECTIONS = 200_000


def overriding(subclass: _Class) -> _Class:
    """Refuse a subclass with a method that numba no longer has, and so would never call."""
    base = subclass.__mro__[1]
    for name, member in vars(subclass).items():
        if isfunction(member) and not name.startswith("__") and not hasattr(base, name):
            raise AttributeError(f"{base.__name__} has no method {name}")
    return subclass


@overriding
class _LinkedOnly(JITCodeLibrary):  # type: ignore[misc]
    """Holds one function as numba wrote it. Linking and optimising are left to the top."""

    is_outlined = False

    def add_ir_module(self, module: Any) -> None:
        """Mark it here: once LLVM has parsed it, llvmlite 0.44 would mark its result instead."""
        for function in module.functions if self.is_outlined else ():
            if not (function.is_declaration or function.linkage):
                function.attributes.add("noinline")
        super().add_ir_module(module)

    def add_llvm_module(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        self._final_module.link_in(module)

    def finalize(self) -> None:
        self._finalized = True


@overriding
class _Whole(JITCodeLibrary):  # type: ignore[misc]
    def finalize(self) -> None:
        """Link each callee once, after all of its callers: LLVM drops what nothing yet calls."""
        callees_first: dict[Any, None] = {}

        def gather(library: Any) -> None:
            for callee in library._linking_libraries:
                if callee not in callees_first:
                    if isinstance(callee, _LinkedOnly):
                        gather(callee)
                    callees_first[callee] = None

        gather(self)
        self._linking_libraries = list(reversed(callees_first))
        super().finalize()

    def _optimize_final_module(self) -> None:
        """Keep our copies of the callees to ourselves.

        Another entry point's copy may round differently, and which of the two a shared name
        reached would depend on the order of loading.
        """
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:
                function.linkage = llvm.Linkage.internal
        super()._optimize_final_module()

    def _get_module_for_linking(self) -> Any:
        """Nothing links to it, so the cache need keep only its names. That saves 30 MB a node."""
        module, hidden = self._final_module, (llvm.Linkage.internal, llvm.Linkage.private)
        stubs = [
            form.format(each.name)
            for form, values in (
                ('define void @"{}"() {{ ret void }}', module.functions),
                ('@"{}" = global i8 0', module.global_variables),
            )
            for each in values
            if not each.is_declaration and each.linkage not in hidden
        ]
        return llvm.parse_assembly("\n".join(stubs))


@overriding
class Pipeline(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Whole(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        # Compiling makes millions of objects, which the collector would search again and again.
        thresholds = gc.get_threshold()
        gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS, *thresholds[1:])
        try:
            return super().compile_extra(function)
        finally:
            gc.set_threshold(*thresholds)


def callee_type(function: Callable[..., Any], options: dict[str, Any], is_outlined: bool) -> Any:
    """The type through which other kernels call this one, as a plain function in LLVM's form."""
    typing, target = cpu_target.typing_context, cpu_target.target_context

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags = compiler.Flags()
        cpu_target.options.parse_as_flags(flags, options)
        flags.no_compile = flags.no_cpython_wrapper = True
        library = _LinkedOnly(target.codegen(), function.__qualname__)
        library.is_outlined = is_outlined
        return compiler.compile_extra(typing, target, function, arguments, None, flags, {}, library)

    class Template(AbstractTemplate):  # type: ignore[misc]
        key = function

        def generic(self, arguments: tuple[Any, ...], keywords: object) -> Any:
            try:
                return compiled(tuple(map(types.unliteral, arguments))).signature
            except NumbaError as error:  # Which every caller would wrap, with all its types.
                raise TypeError(f"in {function.__name__}: {error}") from None

    def call(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        callee = compiled(signature.args)
        context.add_linking_libs([callee.library])
        return context.call_internal(builder, callee.fndesc, signature, values)

    lower_builtin(function, types.VarArg(types.Any))(call)
    target.refresh()
    return types.Function(Template)
