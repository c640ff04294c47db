# The extension modules: _binding, which is cffi over the whole core, and _fast (see module.c).
# They link to the core as a shared library that is installed beside them, so that they and a
# user's own C code share one random generator and one set of thread cells.
find_package(Python REQUIRED COMPONENTS Interpreter Development.Module)
# The name that modules need on the machine they are built for, which may not be this one.
set(Python_SOABI ${SKBUILD_SOABI})

set(header_folders "${PROJECT_SOURCE_DIR}/include" "${PROJECT_SOURCE_DIR}/src")
file(GLOB_RECURSE headers CONFIGURE_DEPENDS ../include/*.h ../src/*.h)

add_custom_command(
  OUTPUT binding.c
  COMMAND Python::Interpreter "${CMAKE_CURRENT_SOURCE_DIR}/build_binding.py" binding.c
          ${header_folders}
  DEPENDS build_binding.py ${headers}
  VERBATIM)

# Any module in this folder or below may include docstrings.h, if it depends on this target.
file(GLOB_RECURSE stubs CONFIGURE_DEPENDS ../../scalable_counters/*.pyi)
add_custom_command(
  OUTPUT docstrings.h
  COMMAND Python::Interpreter "${CMAKE_CURRENT_SOURCE_DIR}/build_docstrings.py" docstrings.h
  DEPENDS build_docstrings.py ${stubs}
  VERBATIM)
add_custom_target(docstrings DEPENDS docstrings.h)
include_directories("${CMAKE_CURRENT_BINARY_DIR}")

python_add_library(_binding MODULE WITH_SOABI "${CMAKE_CURRENT_BINARY_DIR}/binding.c")
# The limited API would gain nothing beside _fast, and free-threaded builds have none.
target_compile_definitions(_binding PRIVATE _CFFI_NO_LIMITED_API)

file(GLOB fast_sources CONFIGURE_DEPENDS module.c common/*.c counter/*.c gauge/*.c histogram/*.c
     keys/*.c family/*.c snapshot/*.c export/*.c prometheus/*.c)
python_add_library(_fast MODULE WITH_SOABI ${fast_sources})
add_dependencies(_fast docstrings)
target_include_directories(_fast PRIVATE .)
target_compile_options(_fast PRIVATE ${SC_WARNINGS} -Wno-unused-parameter -Wno-pedantic
  ${SC_DIRECT_CALLS})

foreach(module _binding _fast)
  target_include_directories(${module} PRIVATE "${PROJECT_SOURCE_DIR}/src")
  target_link_libraries(${module} PRIVATE scalable_counters)
  set_target_properties(${module} PROPERTIES INSTALL_RPATH "${SC_OWN_FOLDER}/lib")
  install(TARGETS ${module} LIBRARY DESTINATION scalable_counters)
endforeach()

install(TARGETS scalable_counters LIBRARY DESTINATION scalable_counters/lib)
install(DIRECTORY "${PROJECT_SOURCE_DIR}/include" DESTINATION scalable_counters)

# How `run` reaches a Python whose PYTHONPATH the command has changed. They do nothing elsewhere.
set(startup "${PROJECT_SOURCE_DIR}/../scalable_counters/prometheus/_startup")
install(FILES "${startup}/scalable_counters_run.pth" "${startup}/scalable_counters_run.start"
        "${startup}/_scalable_counters_run.py" DESTINATION .)

add_subdirectory("${PROJECT_SOURCE_DIR}/contention" contention)

# Modules that only some programs load.
file(GLOB other_modules CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(list_file IN LISTS other_modules)
  get_filename_component(folder ${list_file} DIRECTORY)
  add_subdirectory(${folder})
endforeach()
