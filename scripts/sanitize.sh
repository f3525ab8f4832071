#!/usr/bin/env bash
# Runs the tests that reach the addon against the developer build, which has AddressSanitizer and UBSan.
set -euo pipefail
cd "$(dirname "$0")/.."

export OPALDRIVE_ADDON=$PWD/build-dev/Release/opaldrive.node
# Node is not built with AddressSanitizer, so the runtime must be loaded first; and it must find C++'s throw.
libraries=("$("${CXX:-c++}" -print-file-name=libasan.so)" "$("${CXX:-c++}" -print-file-name=libstdc++.so)")
# Node leaves its own memory to the system at exit, which would count as leaks.
export ASAN_OPTIONS=detect_leaks=0:quarantine_size_mb=32:malloc_context_size=5
export UBSAN_OPTIONS=print_stacktrace=1
export FUZZ_SCALE=${FUZZ_SCALE:-0.25}

# serve.test.ts reaches no code that the others miss, and would take half of the time. first-use.test.ts loads another build.
mapfile -t tests < <(find test/{addon,media} test/transport/{memory,socket,vhost-user} -name '*.test.ts' \
  ! -name serve.test.ts ! -name first-use.test.ts)

LD_PRELOAD="${libraries[*]}" exec vitest run --project unit --no-isolate "${tests[@]}" "$@"
