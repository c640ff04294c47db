"""What PyInstaller cannot see in the bytecode: imports made from C or by name, and the core."""

from PyInstaller.utils.hooks import collect_dynamic_libs, collect_submodules

hiddenimports = [
    "_cffi_backend",
    *collect_submodules("scalable_counters", lambda name: "__" not in name),
]
binaries = collect_dynamic_libs("scalable_counters")
