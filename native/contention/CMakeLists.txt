# The workers and baselines of the contention benchmark. They are an extension of their own, so the
# core library carries none of this, and they reach it through the public header as a user would.
python_add_library(_workers MODULE WITH_SOABI module.c loops.c race.c)

# `bench --add` compiles a user's counter with these flags too, so that the same code has the same
# speed. Loops are aligned, so that their speed does not depend on what the linker put before them.
set(loop_flags -std=gnu11 -D_GNU_SOURCE=1 -DNDEBUG -O3 -fPIC -fvisibility=hidden
  ${SC_DIRECT_CALLS} -falign-functions=64 -falign-loops=64)
list(JOIN loop_flags " " loop_flags_text)
target_compile_definitions(_workers PRIVATE LOOP_FLAGS="${loop_flags_text}")
target_compile_options(_workers PRIVATE ${SC_WARNINGS} -Wno-unused-parameter -Wno-pedantic
  ${loop_flags})

target_link_libraries(_workers PRIVATE scalable_counters Threads::Threads ${CMAKE_DL_LIBS})
set_target_properties(_workers PROPERTIES INSTALL_RPATH "${SC_OWN_FOLDER}/../lib")
install(TARGETS _workers LIBRARY DESTINATION scalable_counters/_contention)
install(FILES added_counter.h loop_template.h DESTINATION scalable_counters/_contention)
