"""Runs jobs.py here, and also compiles each of its kernels for AArch64: cross_compile.py CACHE CLIP FOLDER.

On an emulator the compiler would take most of an hour. The kernels' own tests still run it there.
"""

import os
import sys
from unittest import mock

import jobs

from halfpel.stages.jit import cache, loading
from halfpel.stages.jit.compiler.target import Target

ARM = Target("aarch64-unknown-linux-gnu", "generic", "+neon")
entries, machine_code = [], loading.machine_code
with mock.patch.object(loading, "machine_code", lambda entry: entries.append(entry) or machine_code(entry)):
    jobs.main(*sys.argv[2:])
os.environ["HALFPEL_CACHE"] = sys.argv[1]
for entry in entries:
    if cache.read(key := loading.key_of(entry, ARM)) is None:
        cache.write(key, loading.compile_for(entry, ARM))
