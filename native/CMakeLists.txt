# The developer build: warnings are errors, sanitizers are on, and editors get compile_commands.json.
# An install builds from binding.gyp instead.
cmake_minimum_required(VERSION 3.15)
project(opaldrive CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_EXPORT_COMPILE_COMMANDS ON)

# cmake-js supplies the Node-API headers alone; libuv's and OpenSSL's come with Node.
execute_process(
  COMMAND node -p "path.resolve(process.execPath, '../../include/node') + ';' + path.resolve(require('node-addon-api').include_dir)"
  WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR}
  OUTPUT_VARIABLE NODE_INCLUDES
  OUTPUT_STRIP_TRAILING_WHITESPACE)

file(GLOB SOURCES CONFIGURE_DEPENDS *.cc)
set(SANITIZERS -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all)

add_library(opaldrive MODULE ${SOURCES})
set_target_properties(opaldrive PROPERTIES PREFIX "" SUFFIX ".node")
target_include_directories(opaldrive SYSTEM PRIVATE ${NODE_INCLUDES} ${CMAKE_JS_INC})
target_compile_definitions(opaldrive PRIVATE NAPI_VERSION=8 NAPI_CPP_EXCEPTIONS NODE_ADDON_API_DISABLE_DEPRECATED)
target_compile_options(opaldrive PRIVATE -O1 -g1 -Wall -Wextra -Wshadow -Wconversion -Werror -fno-omit-frame-pointer ${SANITIZERS})
target_link_options(opaldrive PRIVATE ${SANITIZERS})
