# cmake -S . -B build -Djidfrx_DIR="$(jidfrx --cmake-dir)" && cmake --build build
cmake_minimum_required(VERSION 3.16)
project(embed C)
find_package(jidfrx REQUIRED)
add_executable(embed embed.c)
target_link_libraries(embed PRIVATE jidfrx::jidfrx m)
