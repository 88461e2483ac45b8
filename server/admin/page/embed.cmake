# Writes page_file() of admin/page_files.h, with the files of this folder as string literals.
file(GLOB page_files CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/[a-z]*)
list(FILTER page_files INCLUDE REGEX "\\.(html|css|js|svg)$")
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${page_files})
set(page_cases "")
foreach(path IN LISTS page_files)
  cmake_path(GET path FILENAME name)
  file(READ ${path} text)
  string(APPEND page_cases "  if (name == \"${name}\") return R\"page(${text})page\";\n")
endforeach()
file(CONFIGURE OUTPUT page_files.cpp @ONLY CONTENT [[
#include "admin/page_files.h"

std::string_view ringside::admin::page_file(std::string_view name) {
@page_cases@  return {};
}
]])
set(page_source ${CMAKE_CURRENT_BINARY_DIR}/page_files.cpp)
target_sources(ringside_admin PRIVATE ${page_source})
set_source_files_properties(${page_source} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
