# One interface package, PACKAGE, of one message, MESSAGE, whose fields come from the package USES.
# tools/environment.py builds it into a virtual environment of ROS wheels.
cmake_minimum_required(VERSION 3.20)
project(${PACKAGE})

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(${USES} REQUIRED)

# These targets list folders of the machine that built the wheels.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
set_target_properties(${imported} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")

rosidl_generate_interfaces(${PROJECT_NAME} "msg/${MESSAGE}.msg" DEPENDENCIES ${USES})
ament_package()
