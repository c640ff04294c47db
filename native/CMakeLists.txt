cmake_minimum_required(VERSION 3.18)
project(scalable_counters VERSION 1.2.0 LANGUAGES C)

if(NOT CMAKE_SYSTEM_NAME MATCHES "^(Linux|Darwin)$" OR NOT CMAKE_SIZEOF_VOID_P EQUAL 8
   OR NOT CMAKE_C_COMPILER_ID MATCHES "GNU|Clang")
  message(FATAL_ERROR
    "scalable_counters needs 64-bit Linux or macOS, and gcc or clang. This is "
    "${CMAKE_SYSTEM_NAME} with ${CMAKE_SIZEOF_VOID_P}-byte pointers and the compiler "
    "'${CMAKE_C_COMPILER_ID}'.")
endif()

option(SC_WERROR "Treat compiler warnings as errors" OFF)
option(SC_TESTS "Build the native tests" OFF)
set(SC_SANITIZE "" CACHE STRING "Sanitizers to build with, as for -fsanitize=")
if(APPLE)
  set(back_ends posix)
else()
  set(back_ends linux posix)
endif()
list(GET back_ends 0 usual_back_end)
set(SC_SYSTEM ${usual_back_end} CACHE STRING "The back end in src/os: linux or posix")
if(NOT SC_SYSTEM IN_LIST back_ends)
  message(FATAL_ERROR "SC_SYSTEM is '${SC_SYSTEM}', but here it must be one of: ${back_ends}")
endif()
if(SC_SYSTEM STREQUAL "posix")
  add_compile_definitions(SC_OS_POSIX)
endif()

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
set(CMAKE_C_STANDARD 11)
set(CMAKE_C_STANDARD_REQUIRED ON)
set(CMAKE_C_EXTENSIONS OFF)
set(CMAKE_C_VISIBILITY_PRESET hidden)

set(SC_WARNINGS -Wall -Wextra -Wpedantic -Wshadow $<$<BOOL:${SC_WERROR}>:-Werror>)
# A call to another library then skips the PLT, which only ELF has.
if(NOT APPLE)
  set(SC_DIRECT_CALLS -fno-plt)
endif()
if(SC_SANITIZE)
  add_compile_options(-g -fsanitize=${SC_SANITIZE} -fno-sanitize-recover=all)
  add_link_options(-fsanitize=${SC_SANITIZE})
endif()

find_package(Threads REQUIRED)

# The tests link these objects directly, to reach what the library hides.
file(GLOB_RECURSE core_sources CONFIGURE_DEPENDS src/*.c)
list(FILTER core_sources EXCLUDE REGEX "/src/os/[a-z]+/[^/]+$")
file(GLOB back_end_sources CONFIGURE_DEPENDS src/os/${SC_SYSTEM}/*.c)
add_library(core_objects OBJECT ${core_sources} ${back_end_sources})
set_target_properties(core_objects PROPERTIES POSITION_INDEPENDENT_CODE ON)
target_include_directories(core_objects PUBLIC include src)
target_compile_definitions(core_objects PUBLIC _GNU_SOURCE)
# No fused multiply-add: a scheme must come out the same to the bit on every processor.
target_compile_options(core_objects PRIVATE
  ${SC_WARNINGS} -Wconversion -ffp-contract=off -fno-math-errno
  $<$<C_COMPILER_ID:Clang,AppleClang>:-Wno-enum-float-conversion>
  $<$<PLATFORM_ID:Linux>:-fno-semantic-interposition>)
target_link_libraries(core_objects PUBLIC m Threads::Threads)

add_library(scalable_counters SHARED $<TARGET_OBJECTS:core_objects>)
add_library(scalable_counters::scalable_counters ALIAS scalable_counters)
target_include_directories(scalable_counters PUBLIC
  $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
target_link_libraries(scalable_counters PRIVATE m Threads::Threads)
if(APPLE)
  # Apple's linker has none of the options below.
  set(SC_OWN_FOLDER "@loader_path")
else()
  set(SC_OWN_FOLDER "$ORIGIN")
  # nodelete: threads run our destructor when they exit, even after a dlclose.
  # now: a signal handler must not be the one to resolve a symbol.
  target_link_options(scalable_counters PRIVATE LINKER:-z,nodelete LINKER:-z,now LINKER:-Bsymbolic)
endif()

if(SKBUILD)
  add_subdirectory(python)
else()
  include(cmake/install.cmake)
endif()
if(SC_TESTS)
  enable_testing()
  add_subdirectory(tests)
endif()
