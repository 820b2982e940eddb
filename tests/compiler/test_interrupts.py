"""Signals and exits during compilation."""

import signal

import numba
import pytest
from support import run_python

from fastcasc.compiler.decorators import entry


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_inside_llvm_is_not_swallowed(number, tmp_path, monkeypatch):
    from llvmlite.binding import ExecutionEngine

    find, before = ExecutionEngine._find_module_ptr, signal.signal(number, signal.default_int_handler)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    kernel = entry(lambda x: x + 1)
    try:
        with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
            # LLVM's callbacks begin with this method.
            patch.setattr(ExecutionEngine, "_find_module_ptr", lambda *a: signal.raise_signal(number) or find(*a))
            kernel(1)
        assert signal.getsignal(number) is signal.default_int_handler
    finally:
        signal.signal(number, before)
    assert kernel(1) == 2 and kernel(0.5) == 1.5  # no second signal is left over for this compilation


def test_exit_does_not_crash_a_thread_that_was_left_compiling():
    code = r"""
import threading, time
import llvmlite.binding as llvm
from fastcasc.compiler.interrupts import leave_llvm_before_exit
body = "\n".join(f"%x{i + 1} = fmul double %x{i}, %x0" for i in range(200))
module = llvm.parse_assembly("".join(f"define double @f{k}(double %x0) {{{body} ret double %x200}}" for k in range(99)))
llvm.initialize_native_target(), llvm.initialize_native_asmprinter()
machine = llvm.Target.from_default_triple().create_target_machine()
def compile_forever():
    while True:
        machine.emit_object(module.clone())
threading.Thread(target=compile_forever, daemon=True).start()
time.sleep(0.1)
leave_llvm_before_exit()
print("leaving")
"""
    assert run_python(code) == "leaving\n"


def test_handlers_in_c_outlive_a_compilation_and_a_load(tmp_path):
    code = """
import faulthandler, signal, sys
import fastcasc as fc
signal.signal(signal.SIGTERM, signal.default_int_handler)
for number in (signal.SIGINT, signal.SIGTERM):
    faulthandler.register(number, sys.stdout, all_threads=False)
fc.best_perm([0.5], [1.0], 0.0, 1)
signal.raise_signal(signal.SIGINT), signal.raise_signal(signal.SIGTERM)
"""
    assert [run_python(code, NUMBA_CACHE_DIR=tmp_path).count("Stack") for _ in range(2)] == [2, 2]
