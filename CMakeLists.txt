cmake_minimum_required(VERSION 3.18)
project(gr-onebitprq NONE)

# The first python3 on PATH may not be the one that has GNU Radio.
foreach(candidate IN ITEMS ${PYTHON_EXECUTABLE} $ENV{CONDA_PREFIX}/bin/python /usr/bin/python3 python3)
    execute_process(
        COMMAND ${candidate} -c "import sys; from gnuradio import gr; print(sys.executable, gr.prefix(), sep=';')"
        RESULT_VARIABLE failed OUTPUT_VARIABLE found ERROR_QUIET OUTPUT_STRIP_TRAILING_WHITESPACE)
    if(NOT failed)
        break()
    endif()
endforeach()
if(failed)
    message(FATAL_ERROR "No Python here imports GNU Radio. Install it, or set PYTHON_EXECUTABLE.")
endif()
list(GET found 0 python)
list(GET found 1 gnuradio_prefix)

execute_process(COMMAND ${python} -c "import scipy, yaml" RESULT_VARIABLE failed ERROR_QUIET)
if(failed)
    message(FATAL_ERROR "${python} lacks SciPy or PyYAML. See docs/install.md for the packages.")
endif()

# Companion searches GNU Radio's own prefix.
if(CMAKE_INSTALL_PREFIX_INITIALIZED_TO_DEFAULT)
    set(CMAKE_INSTALL_PREFIX ${gnuradio_prefix} CACHE PATH "Install prefix" FORCE)
endif()
if(NOT GR_PYTHON_DIR)
    execute_process(
        COMMAND ${python} ${PROJECT_SOURCE_DIR}/cmake/python_dir.py ${CMAKE_INSTALL_PREFIX}
        OUTPUT_VARIABLE GR_PYTHON_DIR OUTPUT_STRIP_TRAILING_WHITESPACE)
endif()
message(STATUS "Python: ${python}")
message(STATUS "Installing in ${CMAKE_INSTALL_PREFIX}, with the package in ${GR_PYTHON_DIR}")

configure_file(cmake/onebitprq.in onebitprq @ONLY)
install(PROGRAMS ${PROJECT_BINARY_DIR}/onebitprq DESTINATION bin)
install(DIRECTORY python/ DESTINATION ${GR_PYTHON_DIR} PATTERN __pycache__ EXCLUDE)
install(DIRECTORY grc/ DESTINATION share/gnuradio/grc/blocks)
install(DIRECTORY examples/ DESTINATION share/gnuradio/examples/onebitprq PATTERN __pycache__ EXCLUDE)

configure_file(cmake/uninstall.cmake.in uninstall.cmake @ONLY)
add_custom_target(uninstall COMMAND ${CMAKE_COMMAND} -P ${PROJECT_BINARY_DIR}/uninstall.cmake)

enable_testing()
file(GLOB qa_files tests/blocks/qa_*.py)
foreach(qa_file IN LISTS qa_files)
    get_filename_component(name ${qa_file} NAME_WE)
    add_test(NAME ${name} COMMAND ${python} -m pytest -p no:cacheprovider ${qa_file})
    set_tests_properties(${name} PROPERTIES
        ENVIRONMENT PYTHONPATH=${PROJECT_SOURCE_DIR}/python TIMEOUT 600 SKIP_RETURN_CODE 5)
endforeach()
