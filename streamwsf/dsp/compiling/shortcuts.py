"""A shorter way through Numba's compiler, for the small part of Python that kernels are written in.

It builds on Numba's internals, so `jit` takes it only on the versions that it has been tried on.
"""

from __future__ import annotations

import functools
import operator
from types import SimpleNamespace
from typing import Any

from llvmlite import binding as llvm
from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.lowering import Lower

from streamwsf.dsp.compiling import indexing


class _Unbuilt(JITCodeLibrary):
    """A kernel's LLVM code, left as it is until an entry point links it.

    Numba optimises and builds every function together with all that it calls, so the innermost loops would be built
    once for each level of calls above them.
    """

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, env: None)

    def add_ir_module(self, module: Any) -> None:
        self._final_module.link_in(llvm.parse_assembly(str(module)))

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        return 0


class _Entry(JITCodeLibrary):
    """Links each kernel once, and optimises the whole once."""

    _linking_libraries: list[Any]

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        own = {function.name for function in self._final_module.functions if not function.is_declaration}
        needed = list(dict.fromkeys(self._linking_libraries))
        for library in needed:
            if isinstance(library, _Unbuilt):
                needed += [callee for callee in dict.fromkeys(library._linking_libraries) if callee not in needed]
        self._linking_libraries = needed
        for library in needed:
            unbuilt = isinstance(library, _Unbuilt)
            self._final_module.link_in(library._final_module if unbuilt else library._get_module_for_linking(), True)
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in own:
                function.linkage = "linkonce_odr"  # dropped once it has been inlined everywhere
        self._optimize_final_module()
        self._finalize_final_module()

    def _optimize_final_module(self) -> None:
        tuning = llvm.create_pipeline_tuning_options(speed_level=2)
        tuning.loop_vectorization, tuning.slp_vectorization = True, False
        tuning.loop_unrolling = tuning.loop_interleaving = False  # the hot loops are in lanes, and the rest are short
        builder = llvm.create_pass_builder(self._codegen._tm, tuning)
        builder.getModulePassManager().run(self._final_module, builder)


@functools.cache
class _Remembering:
    """A typing context that answers each question once. Numba asks every overload again for each `a + b`."""

    def __init__(self, context: Any) -> None:
        self._context = context
        self._calls: dict[Any, Any] = {}
        for name in ("resolve_getattr", "resolve_setattr", "resolve_setitem", "unify_pairs"):
            setattr(self, name, functools.cache(getattr(context, name)))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, keywords: Any) -> Any:
        key = function, tuple(arguments), tuple(dict(keywords).items())
        if key not in self._calls:
            self._calls[key] = self._context.resolve_function_type(function, arguments, keywords)
        return self._calls[key]


class _Lower(Lower):
    _operators: dict[Any, Any] = {}  # noqa: RUF012

    def _apply(self, function: Any, signature: Any, variables: Any, result: Any) -> Any:
        if (key := (function, signature)) not in self._operators:
            typing = self.context.typing_context
            kind = typing.resolve_value_type(function)
            self._operators[key] = kind, kind.get_call_type(typing, signature.args, {})
        value = self.context.get_function(*self._operators[key])(self.builder, self._values(signature, variables))
        return self.context.cast(self.builder, value, signature.return_type, result)

    def lower_binop(self, result: Any, expression: Any, function: Any) -> Any:
        if function in (operator.pow, operator.ipow):  # a constant exponent has code of its own
            return super().lower_binop(result, expression, function)
        return self._apply(function, self.fndesc.calltypes[expression], (expression.lhs, expression.rhs), result)

    def lower_getitem(self, result: Any, expression: Any, value: Any, index: Any, signature: Any) -> Any:
        if not self._is_plain(signature):
            return self._apply(operator.getitem, signature, (value, index), result)
        found = indexing.get(self.context, self.builder, signature, *self._values(signature, (value, index)))
        return self.context.cast(self.builder, found, signature.return_type, result)

    def lower_setitem(self, target: Any, index: Any, value: Any, signature: Any) -> Any:
        if not (self._is_plain(signature) and indexing.is_number(*signature.args[:2])):
            return super().lower_setitem(target, index, value, signature)
        return indexing.put(self.context, self.builder, signature, *self._values(signature, (target, index, value)))

    def _is_plain(self, signature: Any) -> bool:
        return not self.context.enable_boundscheck and indexing.is_plain(*signature.args[:2])

    def _values(self, signature: Any, variables: Any) -> list[Any]:
        return [self._cast_var(*pair) for pair in zip(variables, signature.args, strict=True)]


@register_pass(mutates_CFG=False, analysis_only=False)
class _Lowering(typed_passes.BaseNativeLowering):
    _name = "streamwsf_lowering"
    lowering_class = _Lower


class _Passes(PassManager):
    def _runPass(self, index: int, step: Any, state: Any) -> None:
        """Without the timing, the tracing and the checks that Numba makes of its own passes."""
        step.run_pass(state)


class EntryCompiler(CompilerBase):
    """Leaves out the passes for closures, exceptions, array expressions and counting references."""

    library_class: type = _Entry

    def __init__(self, typing: Any, target: Any, library: Any, *rest: Any) -> None:
        library = self.library_class(target.codegen(), "kernel")
        library.enable_object_caching()
        super().__init__(typing, target, library, *rest)
        self.state.typingctx = _Remembering(typing)

    def define_pipelines(self) -> list[Any]:
        passes = _Passes("kernel")
        for step in (
            untyped_passes.TranslateByteCode,
            untyped_passes.FixupArgs,
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            _Lowering,
            typed_passes.NoPythonBackend,
        ):
            passes.add_pass(step)
        passes.finalize()
        return [passes]


class KernelCompiler(EntryCompiler):
    library_class = _Unbuilt
