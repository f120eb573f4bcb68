# Sourced by demo, smoke and test: go to the project's root, and make or update its virtual environment.
# PYTHON chooses the interpreter and JAXEDA_VENV the folder.
cd "$(dirname "${BASH_SOURCE[0]}")/.."
venv="${JAXEDA_VENV:-.venv}"

install_into() { # an environment and pip's arguments. JAXEDA_UV may name uv, which is much quicker.
    [ -n "${JAXEDA_UV:-}" ] && "$JAXEDA_UV" pip install --quiet --python "$1" "${@:2}" && return
    "$1/bin/python" -m pip install --quiet --no-compile "${@:2}"
}

prepare() { # the requirement to install, such as . or .[dev]
    if [ ! -x "$venv/bin/python" ]; then
        "${PYTHON:-python3}" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
            echo "error: jaxeda needs Python 3.11 or later. Name one with PYTHON=..." >&2
            exit 1
        }
        "${PYTHON:-python3}" -m venv "$venv"
    fi
    local stamp="$venv/installed-$(echo "$1" | cat - pyproject.toml | cksum | cut -d' ' -f1)"
    if [ ! -e "$stamp" ]; then
        echo "Installing into $venv ..." >&2
        install_into "$venv" --editable "$1"
        touch "$stamp"
    fi
}
