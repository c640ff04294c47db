python_add_library(_calls MODULE WITH_SOABI module.c keys.c)
add_dependencies(_calls docstrings)
target_include_directories(_calls PRIVATE .. "${PROJECT_SOURCE_DIR}/src")
target_compile_options(_calls PRIVATE ${SC_WARNINGS} -Wno-unused-parameter -Wno-pedantic
  ${SC_DIRECT_CALLS})
target_link_libraries(_calls PRIVATE scalable_counters)
set_target_properties(_calls PROPERTIES INSTALL_RPATH "${SC_OWN_FOLDER}/../lib")
install(TARGETS _calls LIBRARY DESTINATION scalable_counters/_array)
