#!/bin/sh
# Deletes this tutorial's results, the earlier ones too.
cd "$(dirname "$0")" && rm -rf results results-* lead-fields __pycache__
