# Each test_*.c is a program and a test. It can call anything in native/src.
file(GLOB test_sources CONFIGURE_DEPENDS */test_*.c)
foreach(source IN LISTS test_sources)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_compile_options(${name} PRIVATE ${SC_WARNINGS})
  target_include_directories(${name} PRIVATE support)
  target_link_libraries(${name} PRIVATE core_objects)
  if(CMAKE_CROSSCOMPILING_EMULATOR)
    target_compile_definitions(${name} PRIVATE SC_EMULATED)
  endif()
  if(SC_SANITIZE)
    target_compile_definitions(${name} PRIVATE SC_SANITIZED)
  endif()
  add_test(NAME ${name} COMMAND ${name})
  # Only there to turn a hang into a failure.
  set_tests_properties(${name} PROPERTIES TIMEOUT 600)
endforeach()

# This test's signal handler allocates. That is safe there, since the fault that runs it is in a
# loop over buckets, and never inside malloc.
set_tests_properties(test_pool_half_cleared PROPERTIES
  ENVIRONMENT TSAN_OPTIONS=report_signal_unsafe=0)
