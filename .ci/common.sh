# What .ci/windows and .ci/versions share: a folder for their downloads, and uv.

home=${MRLANG_CI_HOME:-${XDG_CACHE_HOME:-$HOME/.cache}/mrlang-ci}
mkdir -p "$home"

uv() {
  [ -x "$home/uv/bin/uv" ] || { python3 -m venv "$home/uv" && "$home/uv/bin/pip" install -q uv; } >&2
  "$home/uv/bin/uv" "$@"
}
