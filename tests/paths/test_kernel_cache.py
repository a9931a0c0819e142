"""Kernels that several processes compile at once, as the controllers of a group do on their first start."""

import subprocess
import sys

PROGRAM = """
from stackweave.paths.jit import kernel

@kernel
def double(x):
    return x + x

print(flush=True)
input()
print(double(3), double(0.25), len(double.stats.cache_misses))
"""


def test_processes_that_start_together_compile_each_signature_once(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [subprocess.Popen([sys.executable, program], **pipes) for _ in range(2)]
    for process in processes:
        process.stdout.readline()
    for process in processes:
        print(file=process.stdin, flush=True)
    answers = [process.communicate()[0].split() for process in processes]
    assert [answer[:2] for answer in answers] == [["6", "0.5"]] * 2
    assert sum(int(answer[2]) for answer in answers) == 2
