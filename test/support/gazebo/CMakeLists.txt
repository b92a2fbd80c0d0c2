# Built by tools/gazebo.py.
cmake_minimum_required(VERSION 3.16)
project(relay C CXX)
find_package(gz-transport13 REQUIRED)
add_executable(relay relay.cpp)
target_link_libraries(relay gz-transport13::core)
