# Cross-compiles for macOS on arm64 with Zig's clang, which carries Apple's headers. See .ci/macos.
set(CMAKE_SYSTEM_NAME Darwin)
set(CMAKE_SYSTEM_PROCESSOR arm64)
set(CMAKE_C_COMPILER python -m ziglang cc -target aarch64-macos.14.0)
# Zig ignores -bundle, with which Apple's linker makes a module, so a module is a library here.
set(CMAKE_MODULE_LINKER_FLAGS_INIT -dynamiclib)
# CMake insists on having Apple's tool, though nothing here needs its paths rewritten.
set(CMAKE_INSTALL_NAME_TOOL false)
set(CMAKE_BUILD_WITH_INSTALL_RPATH ON)
