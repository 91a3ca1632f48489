cmake_minimum_required(VERSION 3.16)
project(consumer C)

find_package(larder 2 QUIET)
if(larder_FOUND)
  message(FATAL_ERROR "release ${larder_VERSION} passed for 2")
endif()
find_package(larder 1.0 REQUIRED)

add_executable(share share.c)
target_link_libraries(share larder::larder)
