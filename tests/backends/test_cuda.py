"""Runs tests on the CUDA back end, in a process of their own: Triton reads its mode when it is imported."""

import pytest

from tests.backends.elsewhere import by_subject, kernel_tests, run_pytest
from tests.selection import slow

pytest.importorskip("triton")
ON_TRITON = "-ptests.backends.on_triton"


@by_subject
def test_the_kernels_have_the_cpus_properties_in_the_interpreter(subject):
    run_pytest(ON_TRITON, *kernel_tests(subject), thorough=bool(subject), TRITON_INTERPRET="1")


@pytest.mark.parametrize("marks", ["not slow", slow("slow")])
def test_metrics_and_fallbacks_in_the_interpreter(marks):
    run_pytest(ON_TRITON, "tests/backends/interpreted.py", f"-m{marks}", thorough=True, TRITON_INTERPRET="1")


@pytest.mark.cuda
def test_the_kernels_have_the_cpus_properties_on_a_gpu():
    run_pytest(ON_TRITON, *kernel_tests(None), thorough=True, TRITON_INTERPRET="0")
