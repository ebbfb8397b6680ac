# Builds .venv for ./run, which sets `root` and sources this file. It keeps to bash 3.2, which macOS has.
#
# .venv is a prefix of conda-forge's packages, or else a virtual environment with a third party's wheel of DOLFINx.
# Either way pip adds the Python libraries. .venv/precice holds what a run on preCICE adds.

venv=$root/.venv
log=$root/install.log

# Where libprecice does not solve together with environment.yml, this build of it goes into a second prefix, with
# only those libraries that .venv has in another version. Its other dependencies would load a second MPI.
precice_in_one_prefix=precice=3.4
precice_in_second_prefix=(
  precice=3.3.1=py310h5ce49d3_0 libboost=1.88.0=hd24cca6_7 petsc=3.24.5=real_h054dc89_1
  python=3.10.22=h267e890_0_cpython
)

fail() {
  printf 'error: %s\n' "$@" >&2
  exit 1
}

suitable() {
  "$1" -c 'import ensurepip, sys, venv; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

# Version managers keep interpreters behind shims that may fail, so their folders are searched too.
find_python() {
  if [ -n "${PYTHON:-}" ]; then
    suitable "$PYTHON" || fail "PYTHON=$PYTHON is not a Python of 3.12 or later with the venv module."
    echo "$PYTHON"
    return
  fi
  local minor candidate
  for minor in 12 13 14 15; do
    for candidate in "python3.$minor" \
      "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3."$minor"*/bin/python3 \
      "$HOME"/.local/share/uv/python/cpython-3."$minor"*/bin/python3 \
      "$HOME"/.asdf/installs/python/3."$minor"*/bin/python3; do
      if suitable "$candidate"; then
        echo "$candidate"
        return
      fi
    done
  done
  for candidate in python3 python; do
    if suitable "$candidate"; then
      echo "$candidate"
      return
    fi
  done
  fail "found no Python of 3.12 or later with the venv module.
Install one (Ubuntu 24.04: sudo apt install python3-venv python3-dev; elsewhere: pyenv install 3.12),
or name one: PYTHON=/path/to/python3.12 ./run"
}

# The variables are those that a client's shell hook sets, which may leave the client itself off PATH.
find_client() {
  local candidate
  for candidate in micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}"; do
    if type -P "$candidate"; then return; fi
  done
}

client=$(find_client)
base_pins=$({ echo "$root"; cat "$root/environment.yml"; } | cksum) # an environment holds absolute paths
package_pins=$(cat "$root/pyproject.toml" "$root/constraints.txt" | cksum)

logged() {
  echo "+ $*" >>"$log"
  "$@" >>"$log" 2>&1 </dev/null
}

fail_with_log() {
  tail -n 15 "$log" >&2
  fail "$1; the log is $log. Check the network and run this again."
}

# conda_forge create|install PREFIX ARGUMENTS...
conda_forge() {
  logged "$client" "$1" --yes --quiet --override-channels --channel conda-forge --prefix "${@:2}"
}

# The same, with the packages of environment.yml. A client that read the file itself would add its user's channels.
with_pinned_packages() {
  local line packages=()
  while read -r line; do
    packages+=("$line")
  done < <(sed -n '/^dependencies:/,$s/^ *- \([^ ]*\).*/\1/p' "$root/environment.yml")
  conda_forge "$@" "${packages[@]}"
}

# ensure CONDITION REMEDY
# Participants that are started in several terminals of a fresh clone install once, one after another.
ensure() {
  if "$1"; then return; fi
  exec 9<"$root/run"
  if command -v flock >/dev/null; then flock 9; else perl -e 'flock STDIN, 2' <&9; fi
  if ! "$1"; then
    : >"$log"
    "$2"
  fi
  exec 9<&-
}

is_from_conda_forge() {
  [ -d "$venv/conda-meta" ]
}

has_base() {
  [ -x "$venv/bin/python" ] || return
  case $(cat "$venv/base" 2>/dev/null) in
    "$base_pins") ;;
    "$base_pins until there is a client") [ -z "$client" ] ;;
    *) false ;;
  esac
}

has_packages() {
  has_base && [ "$(cat "$venv/installed" 2>/dev/null)" = "$package_pins" ]
}

has_precice() {
  "$venv/bin/python" -P -c 'import importlib.util, sys; sys.exit(not importlib.util.find_spec("precice"))'
}

create_from_conda_forge() {
  echo "Creating .venv from conda-forge with $(basename "$client"); the first time fetches about 400 MB." >&2
  rm -rf "$venv"
  with_pinned_packages create "$venv" &&
    # The scripts behind `source .venv/bin/activate`, as any virtual environment has them.
    logged "$venv/bin/python" -c \
      'import sys, venv; builder = venv.EnvBuilder(); builder.setup_scripts(builder.ensure_directories(sys.prefix))' &&
    "$venv/bin/python" -I -m pip list --format=freeze >"$venv/provided.txt" 2>>"$log"
}

# create_with_wheel REASON
create_with_wheel() {
  echo "DOLFINx comes from a third party's wheel and not from conda-forge, because $1." >&2
  [ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "that wheel is for Linux on x86-64 only. Put micromamba, mamba or conda on PATH, and run this again."
  command -v "${CC:-cc}" >/dev/null ||
    fail "found no C compiler, which the solvers need at run time. Install one (sudo apt install gcc), or micromamba."
  local python
  python=$(find_python)
  "$python" -m venv --clear "$venv"
  : >"$venv/provided.txt"
}

create_base() {
  local stamp=$base_pins
  if [ -n "${PYTHON:-}" ]; then
    create_with_wheel "PYTHON is set"
  elif [ -z "$client" ]; then
    create_with_wheel "there is no micromamba, mamba or conda on PATH"
    stamp="$stamp until there is a client"
  elif [[ $root == *[[:space:]]* ]]; then
    create_with_wheel "conda-forge's compiler fails in a folder whose path has a space"
  elif ! create_from_conda_forge; then
    create_with_wheel "$(basename "$client") could not install environment.yml (see $log; delete .venv to try again)"
  fi
  echo "$stamp" >"$venv/base"
}

install_packages() {
  has_base || create_base
  local extras=dolfinx,dev
  if is_from_conda_forge; then extras=dev; fi
  # What conda-forge has provided keeps its version.
  awk -F== '!seen[tolower($1)]++' "$venv/provided.txt" "$root/constraints.txt" >"$venv/constraints.txt"
  echo "Installing the pinned Python libraries; the first time takes a minute or two." >&2
  (cd "$root" && logged "$venv/bin/python" -m pip install --constraint .venv/constraints.txt --editable ".[$extras]") ||
    fail_with_log "the installation failed"
  echo "$package_pins" >"$venv/installed"
}

install_precice() {
  local prefix=$venv
  if is_from_conda_forge && [ -n "$client" ]; then
    echo "Installing preCICE from conda-forge, and building pyprecice; this takes a minute." >&2
    rm -rf "$venv/precice"
    if ! with_pinned_packages install "$prefix" --freeze-installed "$precice_in_one_prefix"; then
      prefix=$venv/precice/prefix
      conda_forge create "$prefix" --no-deps "${precice_in_second_prefix[@]}" ||
        fail_with_log "conda-forge gave no preCICE for $(uname -sm)"
    fi
  elif pkg-config --exists libprecice 2>/dev/null; then
    echo "Building pyprecice for this machine's preCICE; this takes a minute." >&2
  else
    fail "found neither preCICE nor a conda client that could add it to .venv.
Put micromamba, mamba or conda on PATH, delete .venv, and run this again. Or use --backend embedded."
  fi
  # pip's cache could hold a build that is linked to another checkout's library.
  local bindings=$venv/precice/python
  PATH=$venv/bin:$PATH PKG_CONFIG_PATH=$prefix/lib/pkgconfig:${PKG_CONFIG_PATH:-} LDFLAGS="-Wl,-rpath,$prefix/lib" \
    logged "$venv/bin/python" -m pip install --no-cache-dir --no-deps --upgrade --target "$bindings" \
    --constraint "$venv/constraints.txt" pyprecice || fail_with_log "pyprecice could not be built"
  PYTHONPATH=$bindings logged "$venv/bin/python" -P -c 'import precice' || fail_with_log "pyprecice does not load"
  # The backend `auto` passes over a pyprecice in this folder; see adapter/backend.py.
  echo "$bindings" >"$("$venv/bin/python" -c 'import site; print(site.getsitepackages()[0])')/precice.pth"
}
