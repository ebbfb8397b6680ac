#!/bin/sh
# Deletes this tutorial's results, the earlier ones too.
cd "$(dirname "$0")" && rm -rf results results-* __pycache__ precice-run */precice-*.log */precice-profiling
